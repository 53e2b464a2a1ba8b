package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

func useLibrary(ctx context.Context, services *servicemanager.Client) error {
	news := make(newBooks, 1)
	listener := AsBookListener(NewBookListenerStub(news))

	// A restarted service knows nothing of its listeners, so each connection registers this one.
	connected := make(chan BookManagerProxy, 1)
	binding, err := services.Bind(serviceName, servicemanager.BindHooks{
		Connected: func(obj *binder.Object) {
			manager := AsBookManager(obj)
			if err := manager.RegisterListener(ctx, listener); err != nil {
				log.Print(err)
				return
			}
			connected <- manager
		},
		Failed: func(err error) { log.Print(err) },
	})
	if err != nil {
		return err
	}
	defer binding.Close()

	manager, err := receive(ctx, connected)
	if err != nil {
		return err
	}
	fmt.Println("connected")
	if err := add(ctx, manager, "Beowulf", news); err != nil {
		return err
	}
	if err := findAndRemove(ctx, manager, "Beowulf"); err != nil {
		return err
	}

	if err := killService(ctx, services); err != nil {
		return err
	}
	<-manager.Object().Dead()
	_, err = manager.FindBook(ctx, "Beowulf", new(Book))
	fmt.Println("killed the service; a call to it gives:", err)

	if manager, err = receive(ctx, connected); err != nil {
		return err
	}
	fmt.Println("connected to a new service, whose shelf is empty")
	if err := add(ctx, manager, "Gilgamesh", news); err != nil {
		return err
	}
	return manager.UnregisterListener(ctx, listener)
}

func add(ctx context.Context, manager BookManager, title string, news newBooks) error {
	book := NewBook() // with the defaults from Book.aidl
	book.Title = title
	if err := manager.AddBook(ctx, &book); err != nil {
		return err
	}
	fmt.Printf("inout:    %s was given the id %d\n", book.Title, book.ID)
	heard, err := receive(ctx, news)
	if err != nil {
		return err
	}
	fmt.Printf("listener: heard of %s\n", heard.Title)
	return nil
}

func findAndRemove(ctx context.Context, manager BookManager, title string) error {
	var book Book
	found, err := manager.FindBook(ctx, title, &book)
	if err != nil {
		return err
	}
	fmt.Printf("out:      found is %t, book is %+v\n", found, book)
	if err = manager.RemoveBook(ctx, book); errors.Is(err, binder.ErrSecurity) {
		fmt.Println("in:       not removed:", err)
		return nil
	}
	return err
}

// newBooks implements BookListener.
type newBooks chan Book

func (n newBooks) OnNewBook(_ context.Context, book Book) error {
	n <- book
	return nil
}

func killService(ctx context.Context, services *servicemanager.Client) error {
	list, err := services.List(ctx)
	if err != nil {
		return err
	}
	for _, s := range list {
		if s.Name == serviceName && s.PID > 0 {
			return syscall.Kill(s.PID, syscall.SIGKILL)
		}
	}
	return servicemanager.ErrNotFound
}

func receive[T any](ctx context.Context, c <-chan T) (v T, err error) {
	select {
	case v = <-c:
	case <-ctx.Done():
		err = ctx.Err()
	}
	return v, err
}
