// Frames sends 1080p video frames to a worker process, through pooled blobs and then through Unix
// sockets, and prints the frames per second of each.
//
// Both do the same work, with as many frames in flight: this process draws every byte of a frame,
// and the worker reads every byte for a checksum. A blob is drawn in the memory that the worker
// reads; a socket copies it twice on the way. Between cores that share no cache, moving the frame
// across can outweigh those copies and bring the two close. `taskset 1` shows them without that cost.
package main

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix example.frames -o . IWorker.aidl

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

const (
	serviceName = "frames"
	inFlight    = 2 // one frame is drawn while another is read
)

var frames = flag.Int("frames", 1000, "how many frames to send each way")

func main() {
	flag.Parse()
	slog.SetLogLoggerLevel(slog.LevelWarn) // the broker logs each start and stop
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	role := run
	if flag.Arg(0) == "serve" {
		role = serve
	}
	if err := role(ctx); err != nil {
		log.Fatal(err)
	}
}

// run starts a broker, which starts this program again as the worker when the name is first asked for.
func run(ctx context.Context) error {
	if *frames < 1 {
		return fmt.Errorf("-frames is %d, want at least 1", *frames)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	broker, err := host.Start(ctx, host.Config{
		Services: []host.Service{{Name: serviceName, Command: []string{self, "serve"}}},
	})
	if err != nil {
		return err
	}
	defer broker.Close()
	proc, err := broker.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	obj, err := servicemanager.New(proc).Get(ctx, serviceName)
	if err != nil {
		return err
	}
	worker := AsWorker(obj)

	var byBlob, bySocket []sender
	for range inFlight {
		socket, err := openSocket(ctx, worker)
		if err != nil {
			return err
		}
		defer socket.Close()
		byBlob, bySocket = append(byBlob, blobSender(worker)), append(bySocket, socketSender(socket))
	}
	fmt.Printf("%d frames of %dx%d, %.1f MB each\n", *frames, width, height, frameSize/1e6)
	if err := measure(ctx, "pooled blobs", byBlob); err != nil {
		return err
	}
	return measure(ctx, "Unix sockets", bySocket)
}

// A sender draws frame n, gets it to the worker, and returns the worker's checksum.
type sender func(ctx context.Context, n int) (uint32, error)

func measure(ctx context.Context, name string, senders []sender) error {
	// The first frames pay for fresh memory and open the lane, so they are not timed.
	if _, err := sendAll(ctx, senders, 8*len(senders)); err != nil {
		return err
	}
	start := time.Now()
	sum, err := sendAll(ctx, senders, *frames)
	if err != nil {
		return err
	}
	fmt.Printf("%s: %5.0f frames/s, checksum %d\n", name, float64(*frames)/time.Since(start).Seconds(), sum)
	return nil
}

// sendAll deals the frames out to the senders, and adds up the checksums.
func sendAll(ctx context.Context, senders []sender, count int) (uint32, error) {
	var (
		wg    sync.WaitGroup
		total atomic.Uint32
		errs  = make([]error, len(senders))
	)
	for i, send := range senders {
		wg.Go(func() {
			for n := i; n < count && errs[i] == nil; n += len(senders) {
				var sum uint32
				sum, errs[i] = send(ctx, n)
				total.Add(sum)
			}
		})
	}
	wg.Wait()
	return total.Load(), errors.Join(errs...)
}
