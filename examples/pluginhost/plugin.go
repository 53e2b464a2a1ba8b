package main

import (
	"bufio"
	"context"
	"os"
	"strconv"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

// servePlugin is the plugin's process. It lasts as long as its host.
func servePlugin(ctx context.Context) error {
	proc, err := binder.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	if err := servicemanager.New(proc).Add(ctx, pluginName, NewPluginStub(adder{})); err != nil {
		return err
	}
	select {
	case <-proc.Done(): // the host has gone
	case <-ctx.Done():
	}
	return nil
}

// adder implements Plugin, badly.
type adder struct{}

func (adder) Sum(ctx context.Context, numbers *os.File, progress ProgressProxy) (total int64, err error) {
	defer numbers.Close() // a file that arrives is the receiver's to close
	lines := bufio.NewScanner(numbers)
	for line := int32(1); lines.Scan(); line++ {
		n, err := strconv.ParseInt(lines.Text(), 10, 64)
		if err != nil {
			crash()
		}
		total += n
		// With ctx, this call runs in the host while the host is still waiting for Sum.
		if err := progress.OnLine(ctx, line, total); err != nil {
			return 0, err
		}
	}
	return total, lines.Err()
}

// crash stands for a fault in C code, or the out-of-memory killer. A panic would not do: one in a
// handler only fails its call.
func crash() {
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	select {}
}
