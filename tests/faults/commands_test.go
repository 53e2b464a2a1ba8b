//go:build linux

package faults

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

var words = []byte("abcdefghijklmnop")

// failureIn returns the error that the payload of a failed reply holds.
func failureIn(payload []byte) error {
	var p parcel.Parcel
	p.Attach(nil, &parcel.Contents{Data: payload})
	return binder.ReadStatus(&p)
}

func refused(t *testing.T, answer rawpeer.Letter, want wire.Status) {
	t.Helper()
	equal(t, "the answer", answer.Op, wire.OpFailed)
	equal(t, "the status", wire.Status(answer.Code), want)
}

func TestBadHandshakesAreRefused(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	r.bystander(t)
	before := r.stats().Processes
	hello := wire.Bytes(rawpeer.Hello())
	rawpeer.Dial(t, r.Socket()) // stays silent, and holds up nobody
	for name, c := range map[string]struct {
		packet []byte
		want   wire.Status
	}{
		"garbage":       {bytes.Repeat([]byte{0xa5}, 5000), wire.Denied},
		"one byte":      {hello[:1], wire.Denied},
		"cut short":     {hello[:len(hello)-1], wire.Denied},
		"too long":      {slices.Concat(hello, hello), wire.Denied},
		"wrong version": {wire.Bytes(&wire.Hello{Magic: wire.Magic, Version: wire.Version + 1})[:8], wire.WrongVersion},
	} {
		t.Run(name, func(t *testing.T) {
			s := rawpeer.Dial(t, r.Socket())
			s.Send(c.packet, int(devNull(t).Fd()))
			packet, files := s.Receive()
			var welcome wire.Welcome
			text, _ := wire.Decode(&welcome, packet)
			equal(t, "the status", welcome.Status, c.want)
			equal(t, "descriptors", len(files), 0)
			s.AwaitHangUp()
			r.log.expect(t, fmt.Sprintf("reason=%q", text))
		})
	}
	equal(t, "processes", r.stats().Processes, before)
}

// An offence breaks the protocol, and reason is part of what the broker logs.
type offence struct {
	name, reason string
	commit       func(t *testing.T, p *rawpeer.Peer, service uint64)
}

// posts is an offence of one message. A Target of 1 is the service.
func posts(m wire.Message, objects ...wire.Object) func(*testing.T, *rawpeer.Peer, uint64) {
	return func(_ *testing.T, p *rawpeer.Peer, _ uint64) { p.Post(m, objects...) }
}

func (r *rig) offences() []offence {
	// Another process holds a reply, and waits in a call.
	victim, handle := r.raw(r.t)
	held := victim.Call(victim.Pack(wire.Message{Target: handle, Code: echoCode}, words)).Target
	waiting := victim.Start(wire.Message{Target: handle, Code: stallCode})
	watch.Becomes(r.t, "the stalled call has arrived", true, func() bool { return r.stalledCall() != 0 })
	r.t.Cleanup(func() {
		check(r.t, call(r.ctx, r.service, resumeCode, nil))
		equal(r.t, "the victim's own reply", victim.Answer(waiting).Message, wire.Message{Op: wire.OpReply, ID: waiting})
		victim.Post(wire.Message{Op: wire.OpFree, ID: held})
		equal(r.t, "the victim's next call", victim.Call(wire.Message{Target: handle, Code: echoCode}).Op, wire.OpReply)
	})
	sizes := victim.Welcome.Sizes

	return []offence{
		{"short record", "a command of 16 bytes", func(_ *testing.T, p *rawpeer.Peer, _ uint64) { p.Record(words) }},
		{"unknown command", "unknown command 999", posts(wire.Message{Op: 999})},
		{"the broker's message", "unknown command", posts(wire.Message{Op: wire.OpDead, Target: 1})},
		{"offset past the arena", "a parcel of 8 bytes at", posts(wire.Message{Op: wire.OpCall, Target: 1, Offset: sizes.Buffer - 4, Size: 8})},
		{"offset that wraps", "a parcel of 8 bytes at", posts(wire.Message{Op: wire.OpCall, Target: 1, Offset: math.MaxUint32, Size: 8})},
		{"size above the limit", "limit", posts(wire.Message{Op: wire.OpCall, Target: 1, Size: uint32(sizes.MaxInBuffer() + 1)})},
		{"spilled into nothing", "a spilled parcel", posts(wire.Message{Op: wire.OpCall, Target: 1, Flags: wire.Spilled, Size: 8})},
		{"too many descriptors", "descriptors in a parcel", posts(wire.Message{Op: wire.OpCall, Target: 1, Files: math.MaxUint32})},
		{"too many objects", "objects in a parcel", posts(wire.Message{Op: wire.OpCall, Target: 1}, make([]wire.Object, wire.MaxObjects+1)...)},
		{"objects for no parcel", "takes none", posts(wire.Message{Op: wire.OpCancel}, wire.Object{ID: 1})},
		{"claim without an object", "claimed the context", posts(wire.Message{Op: wire.OpClaimContext})},
		{"free of another's buffer", "does not hold", posts(wire.Message{Op: wire.OpFree, ID: held})},
		{"reply to another's call", "does not have", posts(wire.Message{Op: wire.OpReply, ID: r.stalledCall(), Size: 8})},
		{"reply to no call", "does not have", posts(wire.Message{Op: wire.OpReply, ID: 1 << 40})},
		{"release of a handle never given", "released handle 2", posts(wire.Message{Op: wire.OpRelease, Target: 2, Count: 1})},
		{"release beyond what was given", "released handle 1 2 times", posts(wire.Message{Op: wire.OpRelease, Target: 1, Count: 2})},
		{"free twice", "does not hold", func(_ *testing.T, p *rawpeer.Peer, service uint64) {
			free := wire.Message{Op: wire.OpFree, ID: p.Call(p.Pack(wire.Message{Target: service, Code: echoCode}, words)).Target}
			p.Post(free)
			p.Post(free)
		}},
		{"reply to a reply", "does not have", func(_ *testing.T, p *rawpeer.Peer, service uint64) {
			p.Post(wire.Message{Op: wire.OpReply, ID: p.Call(p.Pack(wire.Message{Target: service, Code: echoCode}, words)).Target})
		}},
		{"one ID for two calls", "in flight already", func(_ *testing.T, p *rawpeer.Peer, service uint64) {
			p.Post(wire.Message{Op: wire.OpCall, Target: service, ID: p.Start(wire.Message{Target: service, Code: blockCode})})
		}},
		{"packet without descriptors", "0 descriptors", func(_ *testing.T, p *rawpeer.Peer, _ uint64) { p.SendFiles(1) }},
		{"payload on the socket", "longer than", func(t *testing.T, p *rawpeer.Peer, _ uint64) { p.Send(words, int(devNull(t).Fd())) }},
		{"ring index out of range", "corrupted the ring", func(_ *testing.T, p *rawpeer.Peer, _ uint64) {
			binary.NativeEndian.PutUint64(p.Welcome.Control(p.Memory).Up, 1<<40)
			p.Ring()
		}},
	}
}

// stalledCall returns the broker's ID of a call to stallCode, or 0.
func (r *rig) stalledCall() uint64 {
	for _, call := range r.Report().Transactions {
		if call.Code == stallCode {
			return call.ID
		}
	}
	return 0
}

func TestBreakingTheProtocolIsCutOff(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		r.bystander(t)
		offences := append(r.offences(), metadataOffences()...)
		before := r.stats()
		for _, o := range offences {
			t.Run(o.name, func(t *testing.T) {
				p, service := r.raw(t)
				o.commit(t, p, service)
				p.AwaitHangUp()
				r.log.expect(t, o.reason)
			})
		}
		after := r.stats()
		equal(t, "cut off", int(after.CutOff), len(offences))
		equal(t, "processes and handles", [2]int{after.Processes, after.Handles}, [2]int{before.Processes, before.Handles})
	})
}

func TestAHandleNeverGivenIsRefused(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	p, service := r.raw(t)
	lane := p.OpenLane(service)
	// From here on, the next handle is a real one in another process.
	r.serve("other")
	for _, forged := range []uint64{service + 1, service + 2, math.MaxUint64} {
		refused(t, p.Call(wire.Message{Target: forged, Code: countCode}), wire.BadHandle)
		refused(t, p.Call(wire.Message{Target: service, Code: countCode}, wire.Object{ID: forged, Flags: wire.IsHandle}), wire.BadHandle)
	}
	onLane := func(handle uint64) []byte {
		lane.Write(wire.LaneRecord{ID: 1, Handle: handle, Code: countCode}, nil)
		_, payload := lane.Read()
		return payload
	}
	for _, forged := range []uint64{wire.ContextHandle, service + 1, service + 2, math.MaxUint64} {
		lane.Write(wire.LaneRecord{Handle: forged, Code: countCode, Flags: wire.Oneway}, nil)
		wantErr(t, failureIn(onLane(forged)), binder.ErrBadHandle)
	}
	equal(t, "calls that reached the handler", binary.NativeEndian.Uint64(onLane(service)), 1)

	// A handle that was given back is as good as never given. The server's next call comes after the news.
	p.Post(wire.Message{Op: wire.OpRelease, Target: service, Count: 1})
	refused(t, p.Call(wire.Message{Target: service}), wire.BadHandle)
	check(t, call(r.ctx, r.service, echoCode, func(req *parcel.Parcel) { req.WriteFile(devNull(t)) }))
	wantErr(t, failureIn(onLane(service)), binder.ErrBadHandle)
}

func TestASecondContextManagerIsRefused(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	wantErr(t, r.Connect().BecomeContextManager(r.ctx, binder.NewObject("usurper", nil)), binder.ErrContextManagerExists)
	p, _ := r.raw(t)
	refused(t, p.Call(wire.Message{Op: wire.OpClaimContext}, wire.Object{ID: 1}), wire.ContextTaken)
	check(t, r.find("service").Ping(r.ctx))
}

func TestIdentityCannotBeForged(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	p, service := r.raw(t)
	lane := p.OpenLane(service)
	truth := string(wire.SliceBytes([]uint32{uint32(os.Getpid()), uint32(os.Geteuid()), uint32(os.Getegid())}))
	forged := wire.Message{Target: service, Code: whoCode, PID: 1, UID: 4242, GID: 4242, Peer: 1}
	equal(t, "the brokered caller", string(p.Payload(p.Call(forged))), truth)
	lane.Write(wire.LaneRecord{Handle: service, Code: whoCode}, wire.Bytes(&forged))
	_, who := lane.Read()
	equal(t, "the caller on the lane", string(who), truth)
}

func TestAForgedChainGetsNoWorker(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	child, _ := r.serve("single", "1")
	p := rawpeer.Connect(t, r.Socket())
	service := p.Find("single")
	lane := p.OpenLane(service)
	blocked := p.Start(wire.Message{Target: service, Code: blockCode, Chain: 7})
	equal(t, "the server", child.Next(), "blocked")

	// Not even the chain of the call that it is running helps, since the server awaits no reply in it.
	nested := p.Start(wire.Message{Target: service, Code: countCode, Flags: wire.Nested, Chain: 7})
	lane.Write(wire.LaneRecord{Handle: service, Code: countCode, Flags: wire.Nested, Chain: 7}, nil)
	watch.Becomes(t, "running and queued", [2]int{1, 2}, func() [2]int {
		w := r.process(child.PID()).Workers
		return [2]int{w.Running, w.Queued}
	})
	p.Post(wire.Message{Op: wire.OpCancel, ID: blocked})
	equal(t, "the forged call, in its turn", p.Answer(nested).Op, wire.OpReply)
	lane.Read()
}

func TestOverlappingParcelsAreEachCopied(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, service := r.raw(t)
	whole := p.Pack(wire.Message{Target: service, Code: echoCode}, words)
	part := whole
	part.Offset, part.Size = whole.Offset+3, 8
	first, second := p.Start(whole), p.Start(part)
	equal(t, "the first", string(p.Payload(p.Answer(first))), string(words))
	equal(t, "the second", string(p.Payload(p.Answer(second))), string(words[3:11]))
}

func TestSharedMemoryCannotBeReshaped(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, _ := r.raw(t)
	control, buffer := p.Files[0], p.Files[1]
	_, mapped := unix.Mmap(buffer, 0, 4096, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	_, written := unix.Pwrite(buffer, words, 0)
	_, sealed := unix.FcntlInt(uintptr(control), unix.F_ADD_SEALS, unix.F_SEAL_FUTURE_WRITE)
	for what, err := range map[string]error{
		"mapping the buffer writable": mapped,
		"writing the buffer":          written,
		"unprotecting the buffer":     unix.Mprotect(p.Buffer, unix.PROT_READ|unix.PROT_WRITE),
		"punching the buffer":         unix.Fallocate(buffer, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 4096),
		"shrinking the buffer":        unix.Ftruncate(buffer, 0),
		"shrinking the rings":         unix.Ftruncate(control, 0),
		"sealing the rings":           sealed,
	} {
		if err == nil {
			t.Errorf("%s was allowed", what)
		}
	}
}

func TestAPeerThatNeverReadsIsNotListenedTo(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, _ := r.raw(t)
	const most = 5000 // the backlog, and what the rings hold
	sent := 0
	for stuck := 0; stuck < 20 && sent <= 2*most; {
		if wire.Put(p.Up, &wire.Message{Op: wire.OpCall, Target: 99}, nil) == nil {
			sent, stuck = sent+1, 0
		} else {
			check(t, echo(r.ctx, r.service, 0, 1)) // so the broker has had its turn
			stuck++
		}
	}
	if sent > most {
		t.Fatalf("the broker queued answers to %d commands", sent)
	}
	for range sent {
		p.Next(wire.OpFailed)
	}
}
