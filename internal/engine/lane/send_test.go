package lane

import (
	"errors"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/engine/calls"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestSlotsComeBackWithTheirParcels(t *testing.T) {
	p := newPair(t)
	const size = 2 * wire.MaxLaneInline
	for range wire.LaneSlots {
		p.send(1, size)
	}
	p.refuses(size)
	first, was := p.next()
	p.refuses(size)
	first.Free()
	p.send(1, size)
	for range wire.LaneSlots - 1 {
		a, _ := p.next()
		a.Free()
	}
	last, head := p.next()
	last.Free()
	Equal(t, "slot", head.Slot, was.Slot)
	Equal(t, "offset", head.Offset, was.Offset)
}

func TestFilesKeepToTheirAllowance(t *testing.T) {
	p := newPair(t)
	f := File(t)
	p.refuses(slices.Repeat([]any{f}, allowFiles+1)...)
	p.send(1, slices.Repeat([]any{f}, allowFiles)...)
	p.refuses(f)
	a, _ := p.next()
	Equal(t, "files", len(a.FDs), allowFiles)
	p.refuses(f)
	a.Free()
	p.send(2, f)
	p.wantRan(2)
}

func TestAClientThatExceedsItsFilesLosesItsLane(t *testing.T) {
	p := newPair(t)
	p.client.allowance.Files++
	p.send(1, slices.Repeat([]any{File(t)}, allowFiles+1)...)
	p.wantRan()
	Equal(t, "message", Receive(t, p.s.posts), wire.OpLaneFault)
}

func TestAnObjectThatRefusesFilesGetsNone(t *testing.T) {
	p := newPair(t)
	p.local.RefuseFiles = true
	p.wantFailure(p.call(File(t)), fault.ErrFilesRefused)
	p.wantFailure(p.call(p.blob(1)), fault.ErrFilesRefused)
	p.call(inRegion).Discard()
	p.wantRan(0)
}

func TestAFailedSendLeavesAllWithTheDraft(t *testing.T) {
	for name, spoil := range map[string]func(*pair){
		"the lane has stopped":   func(p *pair) { p.client.Retire() },
		"the socket is shut":     func(p *pair) { Check(t, unix.Shutdown(p.server.sockets.files, unix.SHUT_RD)) },
		"the second is too much": func(p *pair) { p.client.allowance.RegionBytes = blobSize },
		"loans are written off":  func(p *pair) { p.client.out.writeOff() },
		"the ring is full": func(p *pair) {
			for range len(p.client.in.half.Ring) / wire.LaneRecordSize {
				p.client.forge(wire.Bytes(&wire.LaneRecord{Flags: wire.Void}))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			spoil(p)
			f, b := File(t), p.blob(1)
			p.refuses(f, b, b, p.blob(2), inBuffer)
			p.refuses(f, b, inRegion)
			Equal(t, "bytes of regions on the books", p.client.out.bytes, 0)
			Equal(t, "slots on the books", len(p.client.out.out), 0)
			Equal(t, "files on the books", p.client.out.filesSent, 0)
			p.wantRan()
			Equal(t, "faults", len(p.s.posts), 0)
		})
	}
}

func TestFilesAndBlobsKeepTheirPlaces(t *testing.T) {
	p := newPair(t)
	f := File(t)
	p.send(1, p.blob(1), f, p.blob(2), f)
	a, _ := p.next()
	req := p.open(calls.Answer{Reply: a})
	defer req.Release()
	for mark := range byte(2) {
		b, f := req.ReadBlob(), req.ReadFile()
		Check(t, errors.Join(req.Err(), f.Close()))
		Equal(t, "mark", b.View()[0], mark+1)
		b.Release()
	}
}
