package rpcbinder

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

const childVariable = "RPCBINDER_TEST_CHILD"

// runChild is the test binary as another process. Its role is a word, a setting and perhaps an address.
func runChild(role string) {
	words := append(strings.Fields(role), "")
	must := func(err error) {
		if err != nil {
			fmt.Fprintln(os.Stderr, role, err)
			os.Exit(1)
		}
	}
	go func() { // it never outlives the test
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	s := everyWay[slices.IndexFunc(everyWay, func(s setting) bool { return s.name == words[1] })]
	if words[0] == "notes" {
		session, err := Dial(context.Background(), s.network, words[2], s.client...)
		must(err)
		for n := range int32(childNotes) {
			must(note(context.Background(), session.Root(), n))
		}
		if s.network != "unix" { // TCP may drop what an exit leaves unsent
			must(session.Close())
		}
		os.Exit(0)
	}
	l, err := net.FileListener(os.NewFile(3, "listener"))
	must(err)
	if words[0] == "socket" {
		must(echoSocket(l))
	}
	d := newDesk()
	d.quit = func() { os.Exit(0) }
	must(s.newServer(d.self).Serve(l))
}

func startChild(t testing.TB, role string, files ...*os.File) *exec.Cmd {
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = append(os.Environ(), childVariable+"="+role, "GORACE=atexit_sleep_ms=0"), files, os.Stderr
	stdin, err := cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() {
		stdin.Close()
		_ = cmd.Wait()
	})
	return cmd
}

// startServer returns the address of another process.
func startServer(t testing.TB, role string, s setting) (string, *exec.Cmd) {
	l := listen(t, s.network)
	file, err := l.(interface{ File() (*os.File, error) }).File()
	check(t, err)
	defer file.Close()
	return l.Addr().String(), startChild(t, role+" "+s.name, file)
}

func TestScenariosBetweenProcesses(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		for name, scenario := range scenarios {
			if name == "files" && s.network != "unix" {
				continue
			}
			t.Run(name, func(t *testing.T) {
				address, _ := startServer(t, "desk", s)
				scenario.run(t, s.dial(t, address, scenario.needs...).Root(), func(root *binder.Object, want int32) {
					collectUntil(t, func() bool { return liveNow(t, root) == want })
				})
			})
		}
	})
}

func TestIdleClientWithOneConnectionHearsOfDeath(t *testing.T) {
	each(t, transports, func(t *testing.T, s setting) {
		address, child := startServer(t, "desk", s)
		session := s.dial(t, address, WithConnections(1), WithIncoming(0))
		dead := session.Root().Dead()
		check(t, child.Process.Kill())
		receive(t, dead)
		receive(t, session.Done())
		wantError(t, session.Err(), binder.ErrDeadObject)
	})
}

const childNotes = 200

func TestOnewayCallsOutliveTheirSender(t *testing.T) {
	each(t, transports, func(t *testing.T, s setting) {
		gone, d, unreferenced := make(chan struct{}), newDesk(), make(chan struct{})
		if s.network != "unix" {
			close(gone)
		}
		root := object(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
			<-gone
			return d.ServeBinder(ctx, code, req, reply)
		}, binder.OnUnreferenced(func() { close(unreferenced) }))
		check(t, startChild(t, "notes "+s.name+" "+run(t, s.newServer(root), s.network)).Wait())
		if s.network == "unix" {
			close(gone)
		}
		receive(t, unreferenced)
		notes := d.await(t.Context(), 0)
		equal(t, len(notes), childNotes)
		equal(t, slices.IsSorted(notes), true)
	})
}

func echoSocket(l net.Listener) error {
	for {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		for b := make([]byte, 4096); err == nil; {
			var n int
			if n, err = conn.Read(b); err == nil {
				_, err = conn.Write(b[:n])
			}
		}
	}
}

// BenchmarkCall makes 64-byte calls to another process, in turns with an echo on a plain net.Conn.
func BenchmarkCall(b *testing.B) {
	cancellable, cancel := context.WithCancel(context.Background())
	defer cancel()
	for name, ctx := range map[string]context.Context{"background": context.Background(), "cancellable": cancellable} {
		b.Run(name, func(b *testing.B) {
			address, _ := startServer(b, "socket", overUnix)
			conn, err := net.Dial("unix", address)
			check(b, err)
			defer conn.Close()
			address, _ = startServer(b, "desk", overUnix)
			root, data := overUnix.dial(b, address).Root(), make([]byte, 64)
			var ours, plain []float64
			b.ReportAllocs()
			for b.Loop() {
				plain = append(plain, timeCalls(b, func() error {
					if _, err := conn.Write(data); err != nil {
						return err
					}
					_, err := io.ReadFull(conn, data)
					return err
				}))
				ours = append(ours, timeCalls(b, func() error {
					_, err := ask(ctx, root, codeEcho, func(p *parcel.Parcel) { p.WriteBytes(data) }, func(p *parcel.Parcel) int {
						return len(p.AppendBytes(data[:0]))
					})
					return err
				}))
			}
			b.ReportMetric(median(ours), "ns/call")
			b.ReportMetric(median(ours)/median(plain), "x-socket")
		})
	}
}

// timeCalls returns the mean of a thousand calls.
func timeCalls(b *testing.B, call func() error) float64 {
	start := b.Elapsed()
	for range 1000 {
		if err := call(); err != nil {
			b.Fatal(err)
		}
	}
	return float64(b.Elapsed()-start) / 1000
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
