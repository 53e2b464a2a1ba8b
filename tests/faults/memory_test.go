//go:build linux

package faults

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

const (
	mebibyte = 1 << 20
	// nearlyEmpty is what a region may keep: the rings, or the start of a buffer.
	nearlyEmpty = 256 << 10
)

func resident(t *testing.T, fd int) int64 {
	var st unix.Stat_t
	check(t, unix.Fstat(fd, &st))
	return st.Blocks * 512
}

// confine limits what a process allocates from now on, in a cgroup below the test's own.
func confine(t *testing.T, child *bindertest.Child, limit int) {
	own := regexp.MustCompile(`:memory:(.*)`).FindSubmatch(must(os.ReadFile("/proc/self/cgroup"))(t))
	if own == nil {
		t.Skip("needs the memory controller of cgroup v1")
	}
	dir := filepath.Join("/sys/fs/cgroup/memory", string(own[1]), "gobinder-test-"+rand.Text())
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Skipf("cannot make a cgroup: %v", err)
	}
	pid := []byte(strconv.Itoa(child.PID()))
	t.Cleanup(func() {
		_ = os.WriteFile(filepath.Join(dir, "../cgroup.procs"), pid, 0) // fails if it was killed
		check(t, watch.Until(func() error { return os.Remove(dir) }))
	})
	check(t, os.WriteFile(filepath.Join(dir, "memory.limit_in_bytes"), []byte(strconv.Itoa(limit)), 0))
	check(t, os.WriteFile(filepath.Join(dir, "cgroup.procs"), pid, 0))
}

func TestASmallBrokerSurvivesAnyNumberOfLargeReplies(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{}, bindertest.SeparateBroker())
	confine(t, r.Broker(), 64*mebibyte)
	for range 20 {
		service := r.find("service")
		var replies []*parcel.Parcel
		for range 8 {
			req := request(service, func(p *parcel.Parcel) { p.WriteInt32(mebibyte) })
			replies = append(replies, must(service.Transact(r.ctx, fetchCode, req))(t))
		}
		for _, reply := range replies {
			reply.Release()
		}
	}
}

// echoLarge returns a reply of random bytes, which p holds.
func echoLarge(t *testing.T, p *rawpeer.Peer, service uint64) (rawpeer.Letter, string) {
	body := make([]byte, mebibyte)
	_, _ = rand.Read(body) // never fails
	req := parcel.New()
	req.WriteInterfaceToken("faults.IService")
	m := p.Pack(wire.Message{Target: service, Code: echoCode}, append(req.Bytes(), body...))
	return p.Call(m), string(body)
}

func holds(t *testing.T, p *rawpeer.Peer, reply rawpeer.Letter, body string) {
	t.Helper()
	got := p.Payload(reply)
	equal(t, "the reply is intact", len(got) >= len(body) && string(got[len(got)-len(body):]) == body, true)
}

func TestOnlyReleasedRepliesAreGivenBack(t *testing.T) {
	for name, end := range map[string]func(*rawpeer.Peer){"idle": func(*rawpeer.Peer) {}, "closed": (*rawpeer.Peer).Close} {
		t.Run(name, func(t *testing.T) {
			p, service := newRig(t, bindertest.Brokered, host.Config{}).raw(t)
			var released []rawpeer.Letter
			for range 4 {
				reply, _ := echoLarge(t, p, service)
				released = append(released, reply)
			}
			kept, body := echoLarge(t, p, service)
			for _, reply := range released {
				p.Post(wire.Message{Op: wire.OpFree, ID: reply.Target})
			}
			end(p)
			check(t, watch.Until(func() error {
				if n := resident(t, p.Files[1]); n > mebibyte+nearlyEmpty {
					return fmt.Errorf("%d bytes are resident", n)
				}
				return nil
			}))
			holds(t, p, kept, body)
		})
	}
}

func TestHolesInAnArenaCostTheBrokerNothing(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, service := r.raw(t)
	r.server.Stop() // so that its buffer fills, and the last calls are spilled
	defer r.server.Continue()
	for i := range uint32(20) {
		p.Start(wire.Message{Target: service, Code: countCode, Flags: wire.Nested, Offset: i % 16 * mebibyte, Size: mebibyte})
	}
	p.Call(wire.Message{Op: wire.OpSync})
	equal(t, "some were spilled", r.stats().Spills > 0, true)
	if n := resident(t, p.Files[0]); n > nearlyEmpty {
		t.Errorf("%d bytes of an arena that nobody wrote are resident", n)
	}
}
