//go:build linux

package faults

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// badRecords make no sense in either direction. Each is completed with a valid ID and handle.
var badRecords = map[string]wire.LaneRecord{
	"inline size beyond the record": {Size: 64},
	"offset beyond the buffer":      {Flags: wire.InBuffer, Offset: 1 << 30, Size: 8},
	"offset that wraps":             {Flags: wire.InBuffer, Offset: math.MaxUint32, Size: 8},
	"slot beyond the table":         {Flags: wire.InBuffer, Slot: wire.LaneSlots, Size: 8},
}

// A laneFault is done by either end, given the valid head of its next record.
type laneFault func(t *testing.T, p *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord)

func laneFaults() map[string]laneFault {
	faults := map[string]laneFault{
		"short record": func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, _ wire.LaneRecord) { lane.Record(words) },
		"record longer than the ring": func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, _ wire.LaneRecord) {
			room, _ := lane.Out.TryReserve(len(words))
			copy(room, words)
			at := bytes.Index(lane.Memory, words) // its length stands 8 bytes before
			binary.NativeEndian.PutUint32(lane.Memory[at-8:], 1<<30)
			lane.Out.Commit()
		},
	}
	for name, bad := range badRecords {
		faults[name] = func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
			bad.ID, bad.Handle, bad.Code = head.ID, head.Handle, head.Code
			lane.Record(wire.Bytes(&bad))
		}
	}
	maps.Copy(faults, richFaults())
	maps.Copy(faults, metadataFaults())
	return faults
}

func laneEnds(t *testing.T, p *rawpeer.Peer, want wire.Status) {
	t.Helper()
	equal(t, "why the lane ended", wire.Status(p.Next(wire.OpLaneEnd).Code), want)
}

func TestAFaultyLaneClientLosesItsLane(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	r.bystander(t)
	faults := laneFaults()
	faults["more calls than the window"] = func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
		for range wire.LaneWindow + 1 {
			lane.Write(wire.LaneRecord{Handle: head.Handle, Code: echoCode, Flags: wire.Oneway, Chain: math.MaxUint64}, nil)
		}
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			p, service := r.raw(t)
			fault(t, p, p.OpenLane(service), wire.LaneRecord{ID: 1, Handle: service, Code: echoCode})
			laneEnds(t, p, wire.LaneCorrupt)
			r.log.expect(t, "a lane was corrupted")

			opened := r.stats().LanesOpened
			equal(t, "a brokered echo", string(p.Payload(p.Call(p.Pack(wire.Message{Target: service, Code: echoCode}, words)))), string(words))
			equal(t, "lanes opened", r.stats().LanesOpened, opened)
		})
	}
	letsGo(t, r.server.PID(), faultyName)
}

// offer makes p a server, by leaving an object of its own with the service.
func offer(p *rawpeer.Peer) {
	p.Call(wire.Message{Target: p.Find("service"), Code: keepCode}, wire.Object{ID: 1})
}

// offered returns the object that was last left with the service.
func (r *rig) offered(t *testing.T) *binder.Object {
	reply := must(r.service.Transact(r.ctx, giveCode, nil))(t)
	defer reply.Release()
	return binder.ReadObject(reply)
}

// acceptLane answers a first call through the broker, but only after the route that it opens.
func acceptLane(p *rawpeer.Peer) *rawpeer.Lane {
	first, lane := p.Next(wire.OpCall), p.AcceptLane()
	p.Post(wire.Message{Op: wire.OpReply, ID: first.ID}, wire.Object{ID: 1}) // an object keeps it behind the route
	return lane
}

// rawServer returns a peer that serves on a lane, and the honest client's proxy for it.
func (r *rig) rawServer(t *testing.T) (*rawpeer.Peer, *rawpeer.Lane, *binder.Object) {
	p := rawpeer.Connect(t, r.Socket())
	offer(p)
	object := r.offered(t)
	pinged := later(func() error { return object.Ping(r.ctx) })
	lane := acceptLane(p)
	check(t, <-pinged)
	return p, lane, object
}

func TestAFaultyLaneServerFailsOnlyItsCalls(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	r.bystander(t)
	faults := laneFaults()
	faults["reply to no call"] = func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
		lane.Write(wire.LaneRecord{ID: head.ID + 1<<32}, nil)
	}
	faults["reply to no call, through the broker"] = func(_ *testing.T, p *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
		p.Post(p.Pack(wire.Message{Op: wire.OpReply, Lane: lane.ID, ID: head.ID + 1}, words), wire.Object{ID: 2})
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			p, lane, object := r.rawServer(t)
			result := later(func() error { return object.Ping(r.ctx) })
			head, _ := lane.Read()
			fault(t, p, lane, head)
			wantErr(t, <-result, binder.ErrProtocol)
			laneEnds(t, p, wire.LaneCorrupt)

			result = later(func() error { return object.Ping(r.ctx) })
			p.Post(wire.Message{Op: wire.OpReply, ID: p.Next(wire.OpCall).ID})
			check(t, <-result)
		})
	}
	letsGo(t, os.Getpid(), faultyName)
}

func TestALaneServerCannotAnswerForAnother(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	p, _, _ := r.rawServer(t)

	// The same client now waits for the honest service. The peer tries every lane and every likely ID.
	ctx, cancel := context.WithCancel(r.ctx)
	result := later(func() error { return call(ctx, r.service, blockCode, nil) })
	equal(t, "the server", r.server.Next(), "blocked")
	for _, lane := range r.process(r.server.PID()).Lanes {
		for uses := range uint64(200) {
			p.Post(wire.Message{Op: wire.OpReply, Lane: lane.ID, ID: uses << 32})
		}
	}
	p.Call(wire.Message{Op: wire.OpSync})
	check(t, echo(r.ctx, r.service, 0, 1))
	cancel()
	wantErr(t, <-result, context.Canceled)
}

func TestRetiredLanesDoNotPileUpCalls(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	p, service := r.raw(t)
	for range 8 {
		lane := p.OpenLane(service)
		if lane == nil {
			break
		}
		for range wire.LaneWindow {
			lane.Write(wire.LaneRecord{Handle: service, Code: stallCode, Flags: wire.Oneway}, nil)
		}
		p.Post(wire.Message{Op: wire.OpLaneStopped, Lane: lane.ID})
		p.Post(wire.Message{Op: wire.OpLaneDone, Lane: lane.ID})
	}
	if queued := r.process(r.server.PID()).Workers.Queued; queued < wire.LaneWindow-1 || queued > 2*wire.LaneWindow {
		t.Errorf("the server has queued %d calls of one client, want one window or two", queued)
	}
	check(t, echo(r.ctx, r.service, 0, 1))
}

// scribble writes a few random bytes or small numbers, mostly where indices and heads are.
func scribble(random *rand.Rand, mem []byte) {
	at := random.IntN(len(mem)-8) &^ 7
	if random.IntN(2) == 0 {
		at &^= 127
	}
	switch old := binary.NativeEndian.Uint64(mem[at:]); random.IntN(3) {
	case 0:
		binary.NativeEndian.PutUint64(mem[at:], random.Uint64())
	case 1:
		binary.NativeEndian.PutUint64(mem[at:], old+uint64(random.IntN(32)-8)*8)
	default:
		mem[at+random.IntN(8)] = byte(random.Uint32())
	}
}

// scribbleBursts sends and scribbles in turn, and at last fills mem with noise.
func scribbleBursts(seed uint64, mem []byte, send func()) {
	random := rand.New(rand.NewPCG(seed, 0))
	for range 300 {
		send()
		for range 1 + seed%16 {
			scribble(random, mem)
		}
	}
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(mem)
}

// tiny makes random writes likely to hit something.
var tiny = host.Config{RingSize: wire.MinRing, BufferSize: wire.MinBuffer}

func TestRandomWritesOverSharedMemory(t *testing.T) {
	r := newRig(t, bindertest.Lanes, tiny, bindertest.SeparateBroker())
	peers := map[string]func(t *testing.T, seed uint64){
		"brokered": func(t *testing.T, seed uint64) {
			p, service := r.raw(t)
			scribbleBursts(seed, p.Memory, func() {
				m := p.Pack(wire.Message{Op: wire.OpCall, ID: rand.Uint64(), Target: service, Code: echoCode}, words)
				_ = wire.Put(p.Up, &m, nil) // the ring may be full or corrupt by now
			})
			p.Ring()
			p.AwaitHangUp()
		},
		"lane client": func(t *testing.T, seed uint64) {
			p, service := r.raw(t)
			lane := p.OpenLane(service)
			record := slices.Concat(wire.Bytes(&wire.LaneRecord{Handle: service, Code: echoCode, Size: uint32(len(words))}), words)
			scribbleBursts(seed, lane.Memory, func() {
				if room, err := lane.Out.TryReserve(len(record)); err == nil {
					copy(room, record)
					lane.Out.Commit()
				}
			})
			p.Call(wire.Message{Target: service, Code: rawpeer.PingCode}) // the noise may have hidden that the server sleeps
			laneEnds(t, p, wire.LaneCorrupt)
		},
		"lane server": func(t *testing.T, seed uint64) {
			p, lane, object := r.rawServer(t)
			ctx, cancel := context.WithCancel(r.ctx)
			results := make(chan error)
			scribbleBursts(seed, lane.Memory, func() {
				go func() { results <- call(ctx, object, echoCode, withBytes(rand.IntN(2000))) }()
				runtime.Gosched()
			})
			if seed%2 == 0 {
				cancel()
			}
			p.Close()
			for range 300 {
				// A reply of nonsense is no more than the server could have sent anyway.
				if err := <-results; errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("a caller hung: %v", err)
				}
			}
			cancel()
		},
	}
	for name, peer := range peers {
		t.Run(name, func(t *testing.T) {
			r.bystander(t)
			for seed := range uint64(16) {
				peer(t, seed)
			}
		})
	}
	r.drained(t)
}

func TestNoiseLeavesNobodySpinning(t *testing.T) {
	r := newRig(t, bindertest.Lanes, tiny, bindertest.SeparateBroker())
	// Each peer spoils one word of a ring's header, which includes the bells, and then stays.
	for word := 0; word < ringbuf.Size(0); word += 128 {
		p, service := r.raw(t)
		lane, control := p.Welcome.Lane(p.OpenLane(service).Memory), p.Welcome.Control(p.Memory)
		for _, ring := range [][]byte{lane.Calls.Ring, lane.Replies.Ring, control.Up, control.Down, control.Replies} {
			binary.NativeEndian.PutUint64(ring[word:], math.MaxUint64)
		}
		p.Ring()
		check(t, echo(r.ctx, r.service, 0, 1))
	}
	comesToRest(t, r.Broker().PID())
	comesToRest(t, r.server.PID())
}

func comesToRest(t *testing.T, pid int) {
	watch.Becomes(t, "a process comes to rest", true, func() bool {
		before := watch.CPU(pid)
		time.Sleep(50 * time.Millisecond)
		return watch.CPU(pid) == before
	})
}
