package provider_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/provider"
	"github.com/gobinder/gobinder/provider/memtable"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func Example() {
	ctx := context.Background()
	h := must(host.Start(ctx, host.Config{}))
	defer h.Close()
	server, client := must(h.Connect(ctx)), must(h.Connect(ctx)) // usually two programs
	defer server.Close()
	defer client.Close()

	table := must(memtable.New("books",
		provider.Column{Name: "title", Type: provider.TypeText},
		provider.Column{Name: "year", Type: provider.TypeInt}))
	must(provider.Publish(ctx, server, "library", table, provider.Permissions{}))

	const books = "content://library/books"
	content := provider.New(client)
	must(content.Insert(ctx, books, provider.Values{"title": provider.Text("Emma"), "year": provider.Int(1815)}))
	fmt.Println(must(content.Insert(ctx, books, provider.Values{"title": provider.Text("Dune"), "year": provider.Int(1965)})))

	cursor := must(content.Query(ctx, books, provider.Query{
		Columns: []string{"title"},
		Where:   provider.Where("year > ?", provider.Int(1900)),
	}))
	defer cursor.Close()
	for cursor.Next(ctx) {
		fmt.Println(cursor.Row()[0].Text())
	}
	check(cursor.Err())
	// Output:
	// content://library/books/2
	// Dune
}
