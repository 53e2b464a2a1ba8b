package lane

import (
	"bytes"
	"context"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// A faulty peer's script is steps of three bytes: what to do, and two arguments.
const (
	doRecord = iota // the next so many bytes of the script
	doPacket        // so many descriptors, of a kind
	doWord          // which, and its value
	doNotice
	doRead
	doCloseName
	steps
)

// The kinds of descriptor.
const (
	aFile = iota
	aRegion
	aWritableMemfd
	kinds
)

func forged(head wire.LaneRecord, files uint16, names []uint32, loans ...wire.LaneLoan) []byte {
	head.ID, head.Handle = 1<<32, handle
	counts := wire.LaneExtras{Loans: uint16(len(loans)), Names: uint16(len(names)), Files: files}
	record := slices.Concat(wire.Bytes(&head), wire.Bytes(&counts), wire.SliceBytes(loans), wire.SliceBytes(names))
	return append([]byte{doRecord, byte(len(record)), 0}, record...)
}

// forgedMetadata is a record with metadata, whatever its length says, and then extras.
func forgedMetadata(length uint32, metadata string) []byte {
	head := wire.LaneRecord{ID: 1 << 32, Handle: handle, Flags: wire.HasMetadata | wire.HasExtras}
	record := slices.Concat(wire.Bytes(&head), wire.Bytes(&length), []byte(metadata), wire.Bytes(new(wire.LaneExtras)))
	return append([]byte{doRecord, byte(len(record)), 0}, record...)
}

// FuzzFaultyPeer plays a script against a server or a client. Closing the pair then shows any leak or hang.
func FuzzFaultyPeer(f *testing.F) {
	rich, read := wire.LaneRecord{Flags: wire.HasExtras}, []byte{doRead, 0, 0}
	fresh, known := wire.LaneLoan{Serial: 1, Size: 100, Flags: wire.Fresh}, wire.LaneLoan{Serial: 1, Size: 100, Slot: 1, Flags: wire.Payload}
	for _, script := range [][][]byte{
		{forged(wire.LaneRecord{Size: 8}, 0, nil), read, forged(wire.LaneRecord{Size: 9}, 0, nil)},
		{forged(wire.LaneRecord{Flags: wire.InBuffer | wire.Oneway, Size: 5000, Chain: 1}, 0, nil)},
		{forged(wire.LaneRecord{Flags: wire.InBuffer, Offset: 1<<32 - 1, Size: 2}, 0, nil)},
		{forged(wire.LaneRecord{Flags: wire.InBuffer, Slot: wire.LaneSlots}, 0, nil)},
		{forged(wire.LaneRecord{Flags: wire.HasExtras | wire.Void}, 0, []uint32{1}), {doCloseName, 0, 0}, forged(rich, 0, []uint32{1, 200})},
		{{doPacket, 2, aFile}, forged(rich, 2, nil), read, {doPacket, 3, aFile}, forged(rich, 1, nil)},
		{{doPacket, 2, aRegion}, forged(rich, 1, nil, fresh, known), read, {doNotice, 0, 0}, forged(rich, 0, nil, known)},
		{{doPacket, 1, aWritableMemfd}, forged(rich, 0, nil, fresh)},
		{{doPacket, 1, aRegion}, forged(rich, 0, nil, wire.LaneLoan{Size: blobSize + 1, Flags: wire.Fresh})},
		{{doPacket, 2, aRegion}, forged(rich, 0, nil, wire.LaneLoan{Region: wire.LaneRegions, Flags: wire.Fresh}, fresh)},
		{{doPacket, 1, aRegion}, forged(rich, 0, nil, wire.LaneLoan{At: 1, Flags: wire.Fresh})},
		{forged(wire.LaneRecord{Code: 1}, 0, nil), read, {doWord, 0, 0}, {doWord, 1, 0}, {doWord, 3, 9}, {doNotice, 0, 0}, forged(wire.LaneRecord{Code: 1}, 0, nil)},
		{forgedMetadata(4, "\x01k\x01v"), read, forgedMetadata(4, "\x01k\x09v"), read, forgedMetadata(5, "\x01k\x01v")},
		{forgedMetadata(1<<32-1, "")},
	} {
		f.Add(true, slices.Concat(script...))
		f.Add(false, slices.Concat(script...))
	}
	f.Fuzz(func(t *testing.T, toServer bool, script []byte) {
		p := newPair(t)
		file := File(t)
		p.handler = func(_ context.Context, code uint32, req, reply *parcel.Parcel) error {
			if consume(req); code%2 == 1 {
				b := reply.NewBlob(blobSize)
				defer b.Release()
				reply.WriteBlob(b)
				reply.WriteFile(file)
				reply.WriteBytes(pattern(inBuffer))
			}
			return nil
		}
		faulty, victim, read := &p.client.end, &p.server.end, p.server.Drain
		if !toServer {
			faulty, victim, read = victim, faulty, func() { p.callAndReadOnce(file) }
		}
		pin := new(testPin)
		victim.Names().Open(1, pin)
		play(t, script[:min(len(script), 2048)], faulty, read, func() {
			if victim.Names().Close(1, pin) {
				pin.Drop()
			}
		})
		read()
		p.end()
		Equal(t, "drops of the pin", pin.drops.Load(), 1)
	})
}

func play(t *testing.T, script []byte, faulty *end, read, closeName func()) {
	region, writable := faulty.config.Home.Pool.Take(theOtherEnd, blobSize), Memfd(t, blobSize)
	defer region.Release()
	defer unix.Close(writable)
	fds := [kinds]int{aFile: int(File(t).Fd()), aRegion: region.FD(), aWritableMemfd: writable}
	for len(script) >= 3 {
		step, a, b := script[0]%steps, int(script[1]), int(script[2])
		switch script = script[3:]; step {
		case doRecord:
			n := min(a, len(script))
			faulty.forge(script[:n])
			script = script[n:]
		case doPacket:
			faulty.sockets.send(slices.Repeat([]int{fds[b%kinds]}, a%8))
		case doWord:
			scribble(faulty.state, a, b)
		case doNotice:
			faulty.sockets.notify()
		case doRead:
			read()
		case doCloseName:
			closeName()
		}
	}
}

func scribble(s *wire.LaneState, which, value int) {
	w, i := [...]*wire.LaneWords{&s.Replies, &s.Calls}[which>>3&1], which>>4
	v := uint64(int8(value)) // small, or nearly all ones
	switch which & 7 {
	case 0:
		w.Slots[i].Store(uint32(v))
	case 1:
		w.Regions[i].Store(uint32(v))
	case 2:
		w.Names[i].Add(v)
	case 3:
		w.FilesDone.Store(v)
	case 4:
		w.WantsNotice.Store(uint32(v))
	case 5:
		s.Finished.Store(v)
	default:
		s.Closed.Store(uint32(v))
	}
}

// consume touches all of a parcel's bytes, and those of a blob at its start.
func consume(p *parcel.Parcel) {
	p.Bytes()
	if b := p.ReadBlob(); b != nil {
		_ = bytes.Clone(b.View())
		b.Release()
	}
}

// callAndReadOnce makes a call whose caller looks at the ring once, and then gives up.
func (p *pair) callAndReadOnce(file *os.File) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	b := p.blob(1)
	d := p.draft(b, file, inBuffer)
	b.Release()
	a, done := p.client.Call(ctx, &p.route, &wire.LaneRecord{Handle: handle}, d)
	if !done {
		d.Free()
	} else if a.Reply != nil {
		reply := p.open(a)
		consume(reply)
		reply.Release()
	}
}
