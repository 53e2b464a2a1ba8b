package stream_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/stream"
)

func TestHTTP(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		sys.Start("web")
		proc := sys.Process()
		client := http.Client{Transport: &http.Transport{
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return stream.Dial(ctx, proc, "s") },
		}}
		defer client.CloseIdleConnections()
		var callers sync.WaitGroup
		for range 4 {
			callers.Go(func() {
				for shift := range 21 {
					sent := strings.Repeat("x", 1<<shift)
					response, err := client.Post("http://s/", "text/plain", strings.NewReader(sent))
					check(err)
					got, peer := must(io.ReadAll(response.Body)), response.Header.Get("Peer")
					if response.Body.Close(); string(got) != sent || peer != strconv.Itoa(os.Getpid()) {
						t.Errorf("sent %d bytes and got %d, as pid %s", len(sent), len(got), peer)
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestEndInAParcel(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		child, taker := sys.Start("taker"), sys.Service("taker")
		send := func(code uint32) (*stream.Conn, stream.End) {
			conn, end, err := stream.Pipe()
			check(err)
			if _, known := conn.Peer(); known {
				t.Error("an end that nobody has opened has a peer")
			}
			must(io.WriteString(conn, "early"))
			req := taker.NewRequest()
			req.WriteParcelable(&end)
			must(taker.Transact(t.Context(), code, req)).Release()
			return closing(t, conn), end
		}

		conn, end := send(openEnd)
		wantPeer(t, conn, child.PID())
		wantErr(t, errOf(end.Open(t.Context())), binder.ErrIllegalState)
		check(end.Close())
		must(io.WriteString(conn, " and late"))
		check(conn.CloseWrite())
		wantRest(t, conn, "early and late")

		conn, _ = send(closeEnd)
		wantRest(t, conn, "")
		conn, end = send(keepEnd)
		child.Kill()
		wantRest(t, conn, "")
		wantErr(t, errOf(conn.Write([]byte{1})), syscall.EPIPE)
		wantErr(t, errOf(end.Open(t.Context())), binder.ErrIllegalState)
		wantErr(t, errOf(stream.End{}.Open(t.Context())), binder.ErrNullPointer)
	})
}

func TestPeerOfAnotherUser(t *testing.T) {
	sys := bindertest.New(t, bindertest.AllowEveryone())
	l := must(stream.Listen(t.Context(), sys.Process(), "s"))
	sys.Run("dialer", bindertest.AsUser(4201, 4202))
	if who, _ := closing(t, must(l.Accept())).Peer(); who.UID != 4201 || who.GID != 4202 {
		t.Fatalf("the dialer is %+v", who)
	}
	check(l.Close())
	sys.Start("echo", bindertest.AsUser(4203, 4204))
	if who, _ := dial(t, sys.Process()).Peer(); who.UID != 4203 || who.GID != 4204 {
		t.Fatalf("the listener is %+v", who)
	}
	if _, ok := stream.PeerOf(&net.TCPAddr{}); ok {
		t.Fatal("a TCP address has an identity")
	}
}

func TestListener(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		ctx, server, client := t.Context(), sys.Connect(), sys.Process()
		wantErr(t, errOf(stream.Dial(ctx, client, "s")), servicemanager.ErrNotFound)
		l := must(stream.Listen(ctx, server, "s"))
		wantErr(t, errOf(stream.Listen(ctx, server, "s")), servicemanager.ErrNameTaken)
		wantErr(t, errOf(stream.Listen(ctx, client, "s")), servicemanager.ErrNameTaken)

		own, waiting := dial(t, server), dial(t, client)
		accepted := closing(t, must(l.Accept()))
		check(l.Close())
		wantErr(t, l.Close(), net.ErrClosed)
		wantErr(t, errOf(l.Accept()), net.ErrClosed)
		wantErr(t, errOf(stream.Dial(ctx, client, "s")), servicemanager.ErrNotFound)
		wantRest(t, waiting, "")
		must(io.WriteString(own, "still open"))
		check(own.Close())
		wantRest(t, accepted, "still open")

		l = must(stream.Listen(ctx, server, "s"))
		check(server.Close())
		wantErr(t, errOf(l.Accept()), net.ErrClosed)
	})
}

func TestBacklogIsLimited(t *testing.T) {
	sys := bindertest.New(t)
	l := must(stream.Listen(t.Context(), sys.Connect(), "s"))
	defer l.Close()
	for range 512 {
		check(dial(t, sys.Process()).Close())
	}
	wantErr(t, errOf(stream.Dial(t.Context(), sys.Process(), "s")), binder.ErrIllegalState)
	check(must(l.Accept()).Close())
	dial(t, sys.Process())
}
