// Pluginhost starts a plugin as a process of its own, gives it an open file and a callback, and
// carries on when the plugin crashes in the middle of a call.
package main

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix example.pluginhost -o . IPlugin.aidl

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/plugin"
)

func main() {
	if len(os.Args) > 1 { // most plugins are programs of their own, and this is all of their main
		plugin.Serve(NewPluginStub(adder{}))
		return
	}
	ctx := context.Background()
	p, err := plugin.Start(ctx, plugin.Config{Name: "adder", Path: os.Args[0], Args: []string{"plugin"}, Restarts: 1})
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()
	client, err := plugin.Get(ctx, p, AsPlugin)
	if err != nil {
		log.Fatal(err)
	}
	for _, text := range []string{"1\ntwo\n3\n", "1\n2\n3\n"} {
		numbers, w, err := os.Pipe()
		if err != nil {
			log.Fatal(err)
		}
		fmt.Fprint(w, text)
		w.Close()
		if total, err := client.Sum(ctx, numbers, AsProgress(NewProgressStub(printer{}))); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println("the sum is", total)
		}
		numbers.Close()
	}
}

// printer implements Progress.
type printer struct{}

func (printer) OnLine(ctx context.Context, line int32, total int64) error {
	fmt.Printf("process %d has read line %d: %d so far\n", binder.Caller(ctx).PID, line, total)
	return nil
}
