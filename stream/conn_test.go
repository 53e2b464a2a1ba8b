package stream_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/stream"
)

func TestConformance(t *testing.T) {
	sys := bindertest.New(t)
	l := must(stream.Listen(t.Context(), sys.Connect(), "s"))
	defer l.Close()
	proc := sys.Process()
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		a, b := must(stream.Dial(t.Context(), proc, "s")), must(l.Accept())
		return a, b, func() { a.Close(); b.Close() }, nil
	})
}

func TestBytesArriveInPiecesOfAnySize(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		child, conn := sys.Start("echo"), dial(t, sys.Process())
		wantPeer(t, conn, child.PID())
		sent := make([]byte, 8<<20)
		must(rand.NewChaCha8([32]byte{}).Read(sent))
		size := func(r *rand.Rand) int { return r.IntN(1 << r.IntN(20)) }
		go func() {
			for r, rest := rand.New(rand.NewPCG(1, 1)), sent; len(rest) > 0; {
				rest = rest[must(conn.Write(rest[:min(size(r), len(rest))])):]
			}
			check(conn.CloseWrite())
		}()
		got := make([]byte, 0, len(sent)+1<<20)
		for r := rand.New(rand.NewPCG(2, 2)); ; {
			n, err := conn.Read(got[len(got):][:size(r)])
			if got = got[:len(got)+n]; err != nil {
				wantErr(t, err, io.EOF)
				break
			}
		}
		if !bytes.Equal(got, sent) {
			t.Fatalf("%d bytes came back for %d, or other ones", len(got), len(sent))
		}
	})
}

func TestHalfClose(t *testing.T) {
	a, b := pair(t)
	must(io.WriteString(a, "question"))
	check(a.CloseWrite())
	wantErr(t, errOf(io.WriteString(a, "more")), syscall.EPIPE)
	wantRest(t, b, "question")

	must(io.WriteString(b, "answer"))
	check(a.CloseRead())
	wantErr(t, errOf(io.WriteString(b, "more")), syscall.EPIPE)
	wantRest(t, a, "answer")

	check(a.Close())
	for _, err := range []error{
		a.Close(), a.CloseRead(), a.CloseWrite(), a.SetDeadline(time.Now()), errOf(a.Read(nil)), errOf(a.Write([]byte{1})),
	} {
		wantErr(t, err, net.ErrClosed)
	}
}

func TestWriteThatTimesOutSaysHowFarItGot(t *testing.T) {
	a, b := pair(t)
	must(io.WriteString(a, "x"))
	check(a.SetWriteDeadline(time.Now().Add(20 * time.Millisecond)))
	n, err := a.Write(bytes.Repeat([]byte("x"), 16<<20))
	wantErr(t, err, os.ErrDeadlineExceeded)
	check(a.Close())
	wantRest(t, b, strings.Repeat("x", n+1))
}

func TestPeerGoes(t *testing.T) {
	for how, end := range map[string]func(*bindertest.System, *bindertest.Child){
		"killed":           func(_ *bindertest.System, child *bindertest.Child) { child.Kill() },
		"closed":           func(_ *bindertest.System, child *bindertest.Child) { child.Terminate() },
		"own process":      func(sys *bindertest.System, _ *bindertest.Child) { check(sys.Process().Close()) },
		"after the broker": func(sys *bindertest.System, child *bindertest.Child) { sys.Broker().Kill(); child.Kill() },
	} {
		t.Run(how, func(t *testing.T) {
			sys := bindertest.New(t, bindertest.SeparateBroker())
			child, conn := sys.Start("deaf"), dial(t, sys.Process())
			must(io.ReadFull(conn, make([]byte, len("last "))))
			blocked := make(chan error)
			go func() { blocked <- errOf(conn.Write(make([]byte, 16<<20))) }()
			end(sys, child)
			wantErr(t, <-blocked, syscall.EPIPE)
			wantRest(t, conn, "words")
		})
	}
}

func TestStreamAndListenerOutliveTheBroker(t *testing.T) {
	sys := bindertest.New(t, bindertest.SeparateBroker())
	sys.Start("echo")
	old := dial(t, sys.Process())
	sys.RestartBroker()
	sys.Service("s")
	for _, conn := range []*stream.Conn{dial(t, sys.Process()), old} {
		must(io.WriteString(conn, "hello"))
		check(conn.CloseWrite())
		wantRest(t, conn, "hello")
	}
}

func TestDeathFailsAWriteThatHasRoom(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		child, conn := sys.Start("echo"), dial(t, sys.Process())
		child.Kill()
		check(conn.SetDeadline(time.Now().Add(time.Minute)))
		var err error
		for err == nil { // an empty Write never fills the ring, so only the death can fail it
			_, err = conn.Write(nil)
		}
		wantErr(t, err, syscall.EPIPE)
	})
}

func TestCloseUnderTraffic(t *testing.T) {
	for range 50 {
		a, b := pair(t)
		var running, done sync.WaitGroup
		for _, move := range []func([]byte) (int, error){a.Read, a.Write, b.Read, b.Write} {
			running.Add(1)
			done.Go(func() {
				buffer := make([]byte, 100_000)
				_, err := move(buffer)
				for running.Done(); err == nil; {
					_, err = move(buffer)
				}
			})
		}
		running.Wait()
		done.Go(func() { check(b.Close()) })
		check(a.Close())
		done.Wait()
	}
}

func TestNoAllocations(t *testing.T) {
	a, b := pair(t)
	go echo(b)
	for _, size := range []int{64, 100_000} {
		buffer := make([]byte, size)
		if n := testing.AllocsPerRun(200, func() { must(a.Write(buffer)); must(io.ReadFull(a, buffer)) }); n != 0 {
			t.Errorf("an echo of %d bytes allocates %v times", size, n)
		}
	}
}

func count(dir string) int { return len(must(os.ReadDir(dir))) }

func mappings() int {
	return strings.Count(string(must(os.ReadFile("/proc/self/maps"))), "gobinder-stream")
}

func TestIdleStreamsTakeNoThreadsAndLeaveNothing(t *testing.T) {
	const streams = 100
	pair(t) // starts Go's poller, which has descriptors
	threads, fds, mapped := count("/proc/self/task"), count("/proc/self/fd"), mappings()
	var (
		readers sync.WaitGroup
		writers []net.Conn
	)
	for range streams {
		a, b := pair(t)
		readers.Go(func() { echo(b) })
		must(a.Write([]byte{1}))
		must(a.Read([]byte{0}))
		writers = append(writers, a)
	}
	if more := count("/proc/self/task") - threads; more > streams/2 {
		t.Errorf("%d idle streams took %d threads", streams, more)
	}
	for _, a := range writers {
		check(a.Close())
	}
	readers.Wait()
	if count("/proc/self/fd") > fds || mappings() > mapped {
		t.Errorf("%d descriptors and %d mappings became %d and %d", fds, mapped, count("/proc/self/fd"), mappings())
	}
}

func TestDroppedEndsAreClosed(t *testing.T) {
	kept, _, err := stream.Pipe()
	check(err)
	runtime.GC()
	wantRest(t, closing(t, kept), "")

	_, end, err := stream.Pipe()
	check(err)
	runtime.GC()
	wantRest(t, closing(t, must(end.Open(t.Context()))), "")
}
