// Pluginhost starts a plugin as a process of its own, gives it an open file and a callback, and
// carries on when the plugin crashes in the middle of a call.
package main

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix example.pluginhost -o . IPlugin.aidl

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

const (
	pluginName  = "plugin"
	pluginLimit = 30 * time.Second // a plugin may hang as well as crash
)

func main() {
	slog.SetLogLoggerLevel(slog.LevelWarn) // the broker logs each start and stop
	role := run
	if len(os.Args) > 1 && os.Args[1] == "plugin" {
		role = servePlugin
	}
	if err := role(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	broker, err := host.Start(ctx, host.Config{})
	if err != nil {
		return err
	}
	defer broker.Close()
	proc, err := broker.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()

	for _, text := range []string{"1\ntwo\n3\n", "1\n2\n3\n"} {
		fmt.Printf("starting a plugin for %q\n", text)
		switch total, err := sumInPlugin(ctx, broker, servicemanager.New(proc), text); {
		case errors.Is(err, binder.ErrDeadObject):
			fmt.Println("the plugin crashed, and the host carries on")
		case err != nil:
			return err
		default:
			fmt.Println("the sum is", total)
		}
	}
	return nil
}

// sumInPlugin starts a plugin, has it add up the numbers in text, and stops it.
func sumInPlugin(ctx context.Context, broker *host.Host, services *servicemanager.Client, text string) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, pluginLimit)
	defer cancel()
	file, err := fileWith(text)
	if err != nil {
		return 0, err
	}
	defer file.Close()

	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	cmd := broker.Command(ctx, self, "plugin")
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	defer func() {
		cancel() // kills the plugin, if it still runs
		_ = cmd.Wait()
	}()

	obj, err := services.Wait(ctx, pluginName)
	if err != nil {
		return 0, err
	}
	return AsPlugin(obj).Sum(ctx, file, AsProgress(NewProgressStub(printer{})))
}

// fileWith returns an open file that has no name, so that it can be read only by being handed over.
func fileWith(text string) (*os.File, error) {
	file, err := os.CreateTemp("", "numbers")
	if err != nil {
		return nil, err
	}
	// WriteAt leaves the position at the start. The plugin's copy shares it.
	_, err = file.WriteAt([]byte(text), 0)
	if err = errors.Join(err, os.Remove(file.Name())); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// printer implements Progress.
type printer struct{}

func (printer) OnLine(ctx context.Context, line int32, total int64) error {
	fmt.Printf("  process %d has read line %d: %d so far\n", binder.Caller(ctx).PID, line, total)
	return nil
}
