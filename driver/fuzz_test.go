//go:build linux

package driver

import (
	"slices"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

// A fuzzed step is a head of stepSize bytes: who acts, what it does, and small numbers for the fields,
// which hit live handles and IDs far more often than random words would.
const stepSize = 10

// Steps that are no command.
const (
	stepRaw = 20 + iota // the bytes that follow are a record
	stepDie
	stepStall
	stepWait
	stepStream   // enough oneway calls to earn credit
	stepMetadata // a call that has some
	stepEndNode
	stepKinds
)

// FuzzCommands lets three processes say anything. The broker may cut them off, but its books must stay
// right, and all must be freed in the end.
func FuzzCommands(f *testing.F) {
	step := func(who, op wire.Op, rest ...byte) []byte {
		return append([]byte{byte(who), byte(op)}, append(rest, make([]byte, stepSize)...)[:stepSize-2]...)
	}
	call := step(1, wire.OpCall, 0, 1, 1, 0, 0, 9)
	f.Add(slices.Concat(call, step(2, wire.OpReply, 0, 4, 0, 0, 0, 9, 1, 2), step(1, wire.OpFree, 0, 7)))
	f.Add(slices.Concat(call, step(2, wire.OpGranted, 0, 0, 1, 5, 6), step(0, stepWait), step(1, wire.OpLaneStopped, 0, 0, 0, 5),
		step(1, wire.OpLaneDone, 0, 0, 0, 5), step(1, wire.OpRelease, 0, 0, 1, 0, 1)))
	f.Add(slices.Concat(step(0, wire.OpClaimContext, 0, 0, 0, 0, 0, 0, 0, 1), step(1, wire.OpCall, 1, 1, 0, 0, 0, 200, 2, 7),
		step(0, wire.OpWatchHolders, 0, 0, 1), step(0, wire.OpReport), step(0, stepDie)))
	f.Add(slices.Concat(step(2, stepStall), call, step(1, wire.OpCall, 0, 2, 1, 0, 0, 250, 3), step(1, wire.OpCancel, 0, 2)))
	f.Add(slices.Concat(step(1, stepRaw, byte(wire.MessageSize)), wire.Bytes(&wire.Message{Op: wire.OpCall, Target: 1, Size: 64})))
	features := func(who wire.Op, f wire.Features) []byte { return step(who, wire.OpFeatures, 0, 0, 0, 2, byte(f)) }
	rich := slices.Concat(features(1, wire.AllFeatures), features(2, wire.AllFeatures))
	credited := step(1, wire.OpCall, byte(wire.Oneway|wire.Credited), 0, 1, 0, 0, 9)
	f.Add(slices.Concat(rich, step(1, wire.OpCall, byte(wire.Absolute), 1, 1, 0, 9, 9, 2, 9), features(2, wire.Credit)))
	f.Add(slices.Concat(call, features(1, wire.RichLanes), credited))
	for _, end := range [][]byte{step(1, wire.OpRelease, 0, 0, 1, 0, 1), step(1, stepDie), step(2, stepDie), step(2, stepEndNode, 0, 0, 1), features(2, wire.RichLanes)} {
		f.Add(slices.Concat(features(1, wire.AllFeatures), step(1, stepStream, 0, 0, 1), credited, end, call, credited, credited))
	}
	for _, size := range []byte{3, 40, 240, 255} {
		with := func(flags wire.Flags) []byte { return step(1, stepMetadata, byte(flags), 0, 1, size, 0, 9) }
		f.Add(slices.Concat(rich, with(0), with(wire.Oneway), with(wire.Oneway), with(wire.Oneway), step(2, stepDie)))
		f.Add(slices.Concat(features(1, wire.AllFeatures), step(1, stepStream, 0, 0, 1), with(wire.Oneway|wire.Credited), with(0)))
	}

	f.Fuzz(func(t *testing.T, script []byte) {
		limits := Quotas{Handles: 6, Nodes: 4, Descriptors: 8, Calls: 40, Lanes: 2, QueuedBytes: testBuffer}
		w := newWorld(t, Config{Rules: Rules{PerProcess: limits}, Lanes: eager.Lanes})
		players := []*puppet{w.join(), w.join(), w.joinAs(stranger)}
		for i, p := range players {
			p.meet(players[(i+1)%len(players)], own(1))
		}
		for len(script) >= stepSize {
			head := [stepSize]byte(script)
			script = script[stepSize:]
			i := int(head[0]) % len(players)
			p, gone := players[i], false
			switch kind := head[1] % stepKinds; kind {
			case stepRaw:
				n := min(int(head[2]), len(script))
				gone, script = w.handle(p.process, script[:n]) != nil, script[n:]
			case stepDie:
				gone = true
			case stepStall:
				p.stalled, p.waiting = !p.stalled, 0
			case stepWait:
				w.pass(time.Second)
			case stepStream:
				for n := 0; n < creditAfter && !gone; n++ {
					gone = p.try(wire.Message{Op: wire.OpCall, Flags: wire.Oneway, ID: uint64(head[3]), Target: uint64(head[4] % 8)}) != nil
					for _, q := range players {
						_ = w.free(q.process, w.serial) // fails for all but its receiver
					}
				}
			case stepMetadata:
				gone = p.tryWith(string(make([]byte, int(head[5])*34)), fuzzedCommand(wire.OpCall, head), fuzzedObjects(head[9])...) != nil
			case stepEndNode:
				gone = p.try(fuzzedCommand(wire.OpEndNode, head)) != nil
			default:
				gone = p.try(fuzzedCommand(wire.Op(kind), head), fuzzedObjects(head[9])...) != nil
			}
			if gone {
				p.die()
				players[i] = w.joinAs(p.who.UID)
			}
			w.audit()
		}
		if s := w.snapshot().Stats; s.InFlight < 0 || s.QueuedBytes < 0 {
			t.Fatalf("the report is %+v", s)
		}
	})
}

func fuzzedCommand(op wire.Op, head [stepSize]byte) wire.Message {
	return wire.Message{
		Op: op, Flags: wire.Flags(head[2]), ID: uint64(head[3] % 32), Target: uint64(head[4] % 8), Lane: uint64(head[5] % 32),
		Count: uint64(head[6] % 32), Code: uint32(head[6] % 32), Offset: uint32(head[6]) << 8, Size: uint32(head[7]) * 33, Files: uint32(head[8] % 4),
		Limit: uint64(head[5] % 32), Timeout: int64(head[6]) << 56,
	}
}

// fuzzedObjects makes a table of two bits an entry.
func fuzzedObjects(bits byte) (table []wire.Object) {
	for id := uint64(1); bits != 0; id, bits = id+1, bits>>2 {
		table = append(table, []wire.Object{own(id + 4), own(id), held(id), held(id - 1)}[bits%4])
	}
	return table
}
