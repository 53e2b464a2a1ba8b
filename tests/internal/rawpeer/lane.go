//go:build linux

package rawpeer

import (
	"context"
	"slices"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// PingCode is the call that every object answers without a worker.
const PingCode = '_'<<24 | 'P'<<16 | 'N'<<8 | 'G'

// A Lane is the peer's end of one.
type Lane struct {
	ID     uint64
	Memory []byte // all of it
	Out    *ringbuf.Producer
	// Sent are the words of the direction that the peer writes, and Received those of the other.
	Sent, Received *wire.LaneWords
	Files, Notices *Socket
	Allowance      wire.Allowance

	peer *Peer
	in   *ringbuf.Consumer
}

// MapLane takes the lane that an OpLaneIn or OpLaneOut offers.
func (p *Peer) MapLane(offer Letter) *Lane {
	p.t.Helper()
	var fds []int
	for token := (wire.FilePacket{}); token.Token != offer.Token; {
		fdpass.CloseAll(fds)
		var packet []byte
		packet, fds = p.Receive()
		wire.Decode(&token, packet)
	}
	defer fdpass.CloseAll(fds[:1])
	l := &Lane{
		ID: offer.Lane, Memory: p.mapCopy(fds[wire.LaneMemory], shm.ReadWrite), peer: p,
		Files: adopt(p.t, fds[wire.LaneFileSocket]), Notices: adopt(p.t, fds[wire.LaneNoticeSocket]),
		Allowance: wire.Allowance{Files: int(offer.Count), RegionBytes: int64(offer.Limit)},
	}
	p.lanes = append(p.lanes, l)
	layout := p.Welcome.Lane(l.Memory)
	in, out := layout.Calls, layout.Replies
	if offer.Op == wire.OpLaneOut {
		in, out = out, in
	}
	l.in, l.Out, l.Received, l.Sent = p.consumer(in.Ring), p.producer(out.Ring), in.LaneWords, out.LaneWords
	return l
}

// OpenLane gets a lane for handle from a broker that opens one at the first call. It returns nil if
// the server declines.
func (p *Peer) OpenLane(handle uint64) *Lane {
	p.t.Helper()
	p.Call(wire.Message{Target: handle, Code: PingCode})
	for {
		verdict := p.Next(wire.OpRoute, wire.OpLaneEnd)
		offer := p.await(func(l Letter) bool { return l.Op == wire.OpLaneOut && l.Lane == verdict.Lane })
		if verdict.Op == wire.OpLaneEnd {
			return nil
		} else if verdict.Target == handle {
			return p.MapLane(offer)
		}
	}
}

// AcceptLane takes the next lane on which the peer is to serve, and confirms its first grant.
func (p *Peer) AcceptLane() *Lane {
	p.t.Helper()
	l := p.MapLane(p.Next(wire.OpLaneIn))
	grant := p.Next(wire.OpGrant)
	p.Post(wire.Message{Op: wire.OpGranted, Lane: l.ID, Target: grant.Target, Count: grant.Count})
	return l
}

// Record writes any bytes as one record.
func (l *Lane) Record(record []byte) {
	l.peer.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), watch.Patience)
	defer cancel()
	l.peer.must(l.Out.Write(ctx, record))
}

// Write writes a record whose payload is inline.
func (l *Lane) Write(head wire.LaneRecord, payload []byte) {
	l.peer.t.Helper()
	head.Size = uint32(len(payload))
	l.Record(slices.Concat(wire.Bytes(&head), payload))
}

// Extras are what a record carries besides bytes.
type Extras struct {
	Loans []wire.LaneLoan
	Names []uint32
	Files int
	// FDs are sent ahead of the record, whatever that says of them. Read leaves them in the socket.
	FDs []int
}

// Encode returns a record with x and an inline payload.
func (x Extras) Encode(head wire.LaneRecord, payload []byte) []byte {
	head.Flags, head.Size = head.Flags|wire.HasExtras, uint32(len(payload))
	counts := wire.LaneExtras{Loans: uint16(len(x.Loans)), Names: uint16(len(x.Names)), Files: uint16(x.Files)}
	return slices.Concat(wire.Bytes(&head), wire.Bytes(&counts), wire.SliceBytes(x.Loans), wire.SliceBytes(x.Names), payload)
}

// WriteRich is Write with extras.
func (l *Lane) WriteRich(head wire.LaneRecord, x Extras, payload []byte) {
	l.peer.t.Helper()
	if len(x.FDs) > 0 {
		l.Files.Send([]byte{1}, x.FDs...)
	}
	l.Record(x.Encode(head, payload))
}

// Ready reports whether Read would not wait.
func (l *Lane) Ready() bool { return l.in.Ready() }

// Read waits for a record whose payload is inline.
func (l *Lane) Read() (head wire.LaneRecord, payload []byte) {
	l.peer.t.Helper()
	head, _, payload = l.ReadRich()
	return head, payload
}

// ReadRich waits for any record. It returns no payload unless that is inline.
func (l *Lane) ReadRich() (head wire.LaneRecord, x Extras, payload []byte) {
	l.peer.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), watch.Patience)
	defer cancel()
	record, err := l.in.Next(ctx)
	l.peer.must(err)
	defer l.in.Release()
	rest, _ := wire.Decode(&head, record)
	if head.Flags&wire.HasExtras != 0 {
		var counts wire.LaneExtras
		rest, _ = wire.Decode(&counts, rest)
		loans, names := int(counts.Loans)*wire.LaneLoanSize, 4*int(counts.Names)
		x = Extras{Loans: wire.DecodeSlice(x.Loans, rest[:loans]), Names: wire.DecodeSlice(x.Names, rest[loans:][:names]), Files: int(counts.Files)}
		rest = rest[loans+names:]
	}
	if head.Size <= wire.MaxLaneInline {
		payload = slices.Clone(rest[:head.Size])
	}
	return head, x, payload
}
