//go:build linux

package driver

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// serve starts a broker that hardly waits for a hello, and returns its address.
func serve(t *testing.T, log io.Writer) (*Broker, *net.UnixAddr) {
	b, err := New(Config{Logger: slog.New(slog.NewTextHandler(log, nil))})
	if err != nil {
		t.Fatal(err)
	}
	b.helloTimeout = time.Millisecond
	address := &net.UnixAddr{Net: "unixpacket", Name: "@driver-test-" + rand.Text()}
	listener, err := net.ListenUnix(address.Net, address)
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- b.Serve(listener) }()
	t.Cleanup(func() {
		if err := errors.Join(b.Close(), <-served); err != nil {
			t.Error(err)
		}
	})
	return b, address
}

// refusalOf connects, says nothing, and returns why it was turned away.
func refusalOf(t *testing.T, address *net.UnixAddr) string {
	sock, err := net.DialUnix(address.Net, nil, address)
	if err != nil {
		t.Fatal(err)
	}
	defer sock.Close()
	packet, _ := io.ReadAll(sock)
	var w wire.Welcome
	text, _ := wire.Decode(&w, packet)
	equal(t, "the status", w.Status, wire.Denied)
	return string(text)
}

func TestSilenceInTheHandshakeIsRefused(t *testing.T) {
	b, address := serve(t, io.Discard)
	b.SetRules(Rules{PerUser: Quotas{Connections: 1}})
	for range 2 { // the first has given its connection back
		equal(t, "the reason", refusalOf(t, address), "no hello within 1ms")
	}
}

func TestRefusalsDoNotFloodTheLog(t *testing.T) {
	var log bytes.Buffer
	b, address := serve(t, &log)
	b.SetRules(Rules{Admit: func(fdpass.Credentials) error { return errors.New("closed for the day") }})
	began := time.Now()
	for range 100 {
		equal(t, "the reason", refusalOf(t, address), "closed for the day")
	}
	most := loggedRefusals * int(2+time.Since(began)/time.Second)
	equal(t, "refusals counted", b.Report().Stats.Refused, 100)
	if n := strings.Count(log.String(), "closed for the day"); n < loggedRefusals || n > most {
		t.Errorf("%d refusals in the log, want %d to %d", n, loggedRefusals, most)
	}
}

func TestOnlyTheBrokersUserIsAdmittedByDefault(t *testing.T) {
	if err := (Rules{}).admit(fdpass.Credentials{UID: stranger}); err == nil || !strings.Contains(err.Error(), "4242") {
		t.Errorf("another user: %v", err)
	}
}

func TestBadConfigIsRefused(t *testing.T) {
	for want, c := range map[string]Config{
		"ring size is 5000":   {RingSize: 5000},
		"buffer size is 4096": {BufferSize: 4096},
		"negative":            {Lanes: Lanes{Idle: -1}},
	} {
		if _, err := New(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, want %q", c, err, want)
		}
	}
}
