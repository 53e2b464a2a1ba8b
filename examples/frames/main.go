// Frames sends 1080p video to three viewer processes through a topic. Each frame is drawn once, in the
// memory that all of them read.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"log/slog"
	"os"
	"os/exec"

	"github.com/gobinder/gobinder/host"
)

const viewers = 3

var frames = flag.Int("frames", 1000, "how many frames to send")

func main() {
	flag.Parse()
	slog.SetLogLoggerLevel(slog.LevelWarn) // the broker logs each start and stop
	role := run
	if flag.Arg(0) == "view" {
		role = view
	}
	if err := role(context.Background()); err != nil {
		log.Fatal(err)
	}
}

// run starts a broker, and this program again as each viewer.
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
	var children []*exec.Cmd
	for range viewers {
		child := broker.Command(ctx, "/proc/self/exe", "view")
		child.Stdout, child.Stderr = os.Stdout, os.Stderr
		if err := child.Start(); err != nil {
			return err
		}
		children = append(children, child)
	}
	if err = film(ctx, proc); err != nil {
		return err
	}
	for _, child := range children {
		err = errors.Join(err, child.Wait())
	}
	return err
}
