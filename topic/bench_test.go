//go:build linux

package topic

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

const (
	videoSize   = 1920 * 1080 * 4
	readers     = 3
	videoFrames = 40 // in one turn
)

func init() {
	bindertest.Register("viewer", viewerChild)
	bindertest.Register("socket viewer", socketViewerChild)
	bindertest.Register("glancer", func(ctx context.Context, self *bindertest.Self) error {
		for _, err := range must(Subscribe[stamp](ctx, must(self.Connect(ctx)), name, BackPressure(8))).Frames(ctx) {
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// draw writes every byte, as fast as memory takes them.
func draw(frame []byte, n int) {
	row := bytes.Repeat([]byte{byte(n)}, 1920*4)
	for to := range slices.Chunk(frame, len(row)) {
		copy(to, row)
	}
}

// look reads every byte, and panics unless each is as drawn.
func look(part []byte, n int) {
	if bytes.Count(part, []byte{byte(n)}) != len(part) {
		panic(fmt.Sprint("frame ", n, " is damaged"))
	}
}

func viewerChild(ctx context.Context, self *bindertest.Self) error {
	sub := must(Subscribe[stamp](ctx, must(self.Connect(ctx)), name, BackPressure(1)))
	self.Ready()
	for f, err := range sub.Frames(ctx) {
		if err != nil {
			return err
		}
		if look(f.View(), f.Header.Size); f.Header.N == videoFrames-1 {
			self.Post("seen")
		}
	}
	return nil
}

// socketViewerChild is sent a socket and the size of its reads. It looks at each piece while that is in
// the cache, which favours the socket: a real consumer may need the whole frame at once.
func socketViewerChild(ctx context.Context, self *bindertest.Self) error {
	return self.Serve(ctx, self.Args()[0], binder.NewObject("test.IViewer", binder.HandlerFunc(
		func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
			socket, piece := req.ReadFile(), make([]byte, req.ReadInt32())
			go func() {
				defer socket.Close()
				for n := 0; ; n++ {
					var drawn [8]byte
					if _, err := io.ReadFull(socket, drawn[:]); err != nil {
						return
					}
					for left := videoSize; left > 0; {
						got := must(socket.Read(piece[:min(left, len(piece))]))
						look(piece[:got], int(binary.LittleEndian.Uint64(drawn[:])))
						left -= got
					}
					if n%videoFrames == videoFrames-1 {
						self.Post("seen")
					}
				}
			}()
			return nil
		})))
}

// A form sends one turn of frames. Without drawing, they are the same frame again and again.
type form struct {
	name string
	send func(drawing bool)
	took [2][]time.Duration
}

// socketForm writes to blocking sockets, with the given buffer, in one of two ways: a thread for each, or
// from one thread in pieces, each of which is then read from memory only once.
func socketForm(b *testing.B, sys *bindertest.System, buffer int, threads bool) *form {
	var sockets []*os.File
	for i := range readers {
		pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
		own, peer := os.NewFile(uintptr(pair[0]), "own"), os.NewFile(uintptr(pair[1]), "peer")
		if unix.SetsockoptInt(pair[0], unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer) != nil {
			check(unix.SetsockoptInt(pair[0], unix.SOL_SOCKET, unix.SO_SNDBUF, buffer))
		}
		viewer := sys.Service(fmt.Sprint("viewer", i))
		req := viewer.NewRequest()
		req.WriteFile(peer)
		req.WriteInt32(256 << 10)
		must(viewer.Transact(b.Context(), binder.FirstCall, req)).Release()
		check(peer.Close())
		b.Cleanup(func() { check(own.Close()) })
		sockets = append(sockets, own)
	}
	frames, drawn := [2][]byte{make([]byte, videoSize), make([]byte, videoSize)}, [2]int{1, 1}
	draw(frames[0], 1)
	draw(frames[1], 1)
	return &form{name: fmt.Sprintf("sockets with %d KiB, threads=%v", buffer>>10, threads), send: func(drawing bool) {
		var writes sync.WaitGroup
		for n := range videoFrames {
			at := 0
			if threads {
				at = n % 2 // one is drawn while the other is sent
			}
			if drawing {
				drawn[at] = n
				draw(frames[at], n)
			}
			writes.Wait()
			for _, socket := range sockets {
				must(socket.Write(binary.LittleEndian.AppendUint64(nil, uint64(drawn[at]))))
				if threads {
					writes.Go(func() { must(socket.Write(frames[at])) })
				}
			}
			for piece := range slices.Chunk(frames[at], 256<<10) {
				for _, socket := range sockets {
					if !threads {
						must(socket.Write(piece))
					}
				}
			}
		}
		writes.Wait()
	}}
}

// BenchmarkVideo sends 1080p RGBA frames to three processes that each read every byte, by a topic and by
// each form of three sockets, in turns. It reports the medians, with the best of the sockets. "drawn" has
// the publisher write every byte of each frame too.
func BenchmarkVideo(b *testing.B) {
	sys, ctx := bindertest.New(b), b.Context()
	pub := must(NewPublisher[stamp](ctx, sys.Process(), name, Config{MaxSize: videoSize, AllowBackPressure: true}))
	defer pub.Close()
	var viewers, socketViewers []*bindertest.Child
	for i := range readers {
		viewers = append(viewers, sys.Start("viewer"))
		socketViewers = append(socketViewers, sys.Start("socket viewer", bindertest.Args("viewer"+strconv.Itoa(i))))
	}
	forms := []*form{{name: "topic", send: func(drawing bool) {
		for n := range videoFrames {
			frame := must(pub.Borrow(videoSize))
			if drawing || frame.View()[0] == 0 { // a fresh buffer
				draw(frame.View(), n+1)
			}
			check(pub.Publish(ctx, frame, stamp{N: n, Size: int(frame.View()[0])}))
		}
	}}}
	for _, buffer := range []int{256 << 10, 1 << 20, 4 << 20} {
		forms = append(forms, socketForm(b, sys, buffer, true), socketForm(b, sys, buffer, false))
	}
	turn := func(f *form, drawing bool) time.Duration {
		start, children := time.Now(), socketViewers
		if f.send(drawing); f == forms[0] {
			children = viewers
		}
		for _, child := range children {
			child.Next()
		}
		return time.Since(start)
	}
	for b.Loop() {
		for _, f := range forms {
			if f == forms[0] {
				turn(f, true) // its buffers were given back while the sockets ran
			}
			f.took[0], f.took[1] = append(f.took[0], turn(f, true)), append(f.took[1], turn(f, false))
		}
	}
	for kind, unit := range []string{"drawn", "undrawn"} {
		var rates []float64
		for _, f := range forms {
			rates = append(rates, videoFrames/median(f.took[kind]).Seconds())
		}
		best := slices.Max(rates[1:])
		b.Logf("%s: %.0f frames/s; the best are %s", unit, rates, forms[1+slices.Index(rates[1:], best)].name)
		b.ReportMetric(rates[0], unit+"-topic-frames/s")
		b.ReportMetric(best, unit+"-sockets-frames/s")
		b.ReportMetric(rates[0]/best, unit+"-ratio")
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkUntouched borrows and publishes frames that nobody touches, of 8 MiB and of 64 bytes in turns.
// Three processes take and release every one.
func BenchmarkUntouched(b *testing.B) {
	const frames = 5000
	sys, ctx := bindertest.New(b), b.Context()
	pub := must(NewPublisher[stamp](ctx, sys.Process(), name, Config{MaxSize: 8 << 20, AllowBackPressure: true}))
	defer func() { check(pub.End()) }()
	for range readers {
		sys.Launch("glancer")
	}
	check(pub.AwaitSubscribers(ctx, readers))
	turn := func(size int) time.Duration {
		start := time.Now()
		for range frames {
			check(pub.Publish(ctx, must(pub.Borrow(size)), stamp{}))
		}
		return time.Since(start)
	}
	turn(8 << 20) // which makes the buffers
	var small, large []time.Duration
	for b.Loop() {
		small, large = append(small, turn(64)), append(large, turn(8<<20))
	}
	b.ReportMetric(float64(median(small))/frames, "64B-ns/frame")
	b.ReportMetric(float64(median(large))/frames, "8MiB-ns/frame")
	b.ReportMetric(float64(median(large))/float64(median(small)), "ratio")
	b.ReportMetric(0, "ns/op")
}

func median(all []time.Duration) time.Duration { return slices.Sorted(slices.Values(all))[len(all)/2] }
