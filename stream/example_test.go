package stream_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/stream"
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

	web := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "you asked for", r.URL.Path)
	})}
	defer web.Close()
	listener := must(stream.Listen(ctx, server, "web"))
	go func() { _ = web.Serve(listener) }()

	browser := http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return stream.Dial(ctx, client, "web") },
	}}
	response, err := browser.Get("http://web/index.html")
	check(err)
	defer response.Body.Close()
	fmt.Printf("%s", must(io.ReadAll(response.Body)))
	// Output: you asked for /index.html
}

func ExamplePipe() {
	conn, end, err := stream.Pipe()
	check(err)
	p := parcel.New() // usually a request or a reply
	defer p.Release()
	p.WriteParcelable(&end)
	fmt.Fprint(conn, "a long log")
	conn.Close()

	far := must(parcel.Read[stream.End](p).Open(context.Background()))
	defer far.Close()
	fmt.Printf("%s\n", must(io.ReadAll(far)))
	// Output: a long log
}
