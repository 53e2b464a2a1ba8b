package main

import (
	"context"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent"
	"github.com/gobinder/gobinder/messenger"
	"github.com/gobinder/gobinder/provider"
	"github.com/gobinder/gobinder/provider/memtable"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/stream"
)

// serveComponents offers one of each thing that has an interface of its own between processes.
func serveComponents(ctx context.Context, proc *binder.Process) {
	adder := messenger.New(func(ctx context.Context, m messenger.Message) {
		check(m.ReplyTo.Send(ctx, messenger.Message{Arg1: m.Arg1 + m.Arg2}))
	})
	check(servicemanager.New(proc).Add(ctx, "adder", adder.Object()))

	must(intent.New(proc).Register(ctx, intent.Registration{Filters: []intent.Filter{{Actions: []string{"SHOW"}, Types: []string{"image/*"}}}},
		func(_ context.Context, d intent.Delivery) (intent.Result, error) {
			return intent.Result{Data: "showing " + d.Data}, nil
		}))

	table := must(memtable.New("rows", provider.Column{Name: "n", Type: provider.TypeInt}, provider.Column{Name: "text", Type: provider.TypeText}))
	must(provider.Publish(ctx, proc, "store", table, provider.Permissions{}))

	streams := must(stream.Listen(ctx, proc, "echo"))
	go func() {
		if conn, err := streams.Accept(); err == nil {
			_, _ = io.Copy(conn, conn) // the client checks what comes back
			_ = conn.Close()
		}
	}()
}

func (c client) components(ctx context.Context) {
	sums := make(chan int32, 1)
	replyTo := messenger.New(func(_ context.Context, m messenger.Message) { sums <- m.Arg1 })
	adder := messenger.From(must(servicemanager.New(c.proc).Get(ctx, "adder")))
	check(adder.Send(ctx, messenger.Message{Arg1: 2, Arg2: 3, ReplyTo: replyTo}))
	equal("the messenger's answer", await(ctx, sums, "a message"), 5)

	shown := must(intent.New(c.proc).Call(ctx, intent.Intent{Action: "SHOW", Data: "file:///cat", Type: "image/png"}))
	equal("the intent's result", shown.Data, "showing file:///cat")

	const uri = "content://store/rows"
	content, text, rows := provider.New(c.proc), strings.Repeat("x", 5000), 0
	for n := range int64(rounds) {
		must(content.Insert(ctx, uri, provider.Values{"n": provider.Int(n), "text": provider.Text(text)}))
	}
	cursor := must(content.Query(ctx, uri, provider.Query{Columns: []string{"text"}, Where: provider.Where("n > ?", provider.Int(9))}))
	for ; cursor.Next(ctx); rows++ {
		equal("a row is intact", cursor.Row()[0].Text() == text, true)
	}
	check(cursor.Err())
	equal("rows", rows, rounds-10)

	conn, sent := must(stream.Dial(ctx, c.proc, "echo")), cargo{plain, 2 << 20, 0}
	written := later(func() error { _, err := conn.Write(sent.bytes()); return err })
	echoed := make([]byte, sent.size)
	check(await(ctx, later(func() error { _, err := io.ReadFull(conn, echoed); return err }), "a stream's echo"))
	check(<-written)
	check(sent.verify(echoed))
	check(conn.Close())
}

// inspection asks what binderctl does.
func (c client) inspection(ctx context.Context) {
	check(c.service.Ping(ctx))
	equal("the descriptor", must(c.service.Descriptor(ctx)), descriptor)
	equal("the description", must(c.service.Description(ctx)), description)
	var dump strings.Builder
	check(c.service.Dump(ctx, &dump, "a", "b"))
	equal("the dump", dump.String(), "[a b]")

	services := must(servicemanager.New(c.proc).List(ctx))
	if !slices.ContainsFunc(services, func(s servicemanager.Service) bool { return s.Name == "narrow" }) {
		fatalf("the list of services lacks one: %+v", services)
	}
	processes := must(c.proc.Report(ctx)).Processes
	if !slices.ContainsFunc(processes, func(p report.Process) bool { return p.PID == os.Getpid() && p.CallsSent > 0 && len(p.Handles) > 0 }) {
		fatalf("the report lacks this process, its calls or its handles: %+v", processes)
	}
}
