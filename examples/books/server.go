package main

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/callbacks"
	"github.com/gobinder/gobinder/servicemanager"
)

// serve is the server's process.
func serve(ctx context.Context) error {
	proc, err := binder.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	var l library
	defer l.listeners.Close()
	if err := servicemanager.New(proc).Add(ctx, serviceName, NewBookManagerStub(&l)); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-proc.Done(): // the host has gone
	}
	return nil
}

// library implements BookManager. The stub checks permissions before it calls a method.
type library struct {
	// The list drops a listener whose process dies, and one that stalls holds up no other.
	listeners callbacks.List[BookListenerProxy, struct{}]

	mu     sync.Mutex // methods may run at the same time
	books  []Book
	lastID int32
}

func (l *library) AddBook(_ context.Context, book *Book) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastID++
	book.ID = l.lastID
	added := *book
	l.books = append(l.books, added)
	l.listeners.Broadcast(func(ctx context.Context, listener BookListenerProxy, _ struct{}) error {
		return listener.OnNewBook(ctx, added)
	})
	return nil
}

func (l *library) FindBook(_ context.Context, title string, book *Book) (bool, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.IndexFunc(l.books, func(b Book) bool { return b.Title == title })
	if i >= 0 {
		*book = l.books[i]
	}
	return i >= 0, nil
}

func (l *library) RemoveBook(_ context.Context, book Book) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.books = slices.DeleteFunc(l.books, func(b Book) bool { return b.ID == book.ID })
	return nil
}

func (l *library) RegisterListener(ctx context.Context, listener BookListenerProxy) error {
	return l.listeners.Register(ctx, listener, struct{}{})
}

func (l *library) UnregisterListener(_ context.Context, listener BookListenerProxy) error {
	if _, ok := l.listeners.Unregister(listener); !ok {
		return fmt.Errorf("%w: the listener is not registered", binder.ErrIllegalArgument)
	}
	return nil
}
