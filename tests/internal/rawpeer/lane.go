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
	defer fdpass.CloseAll(fds)
	l := &Lane{ID: offer.Lane, Memory: p.mapCopy(fds[0], shm.ReadWrite), peer: p}
	layout := p.Welcome.Lane(l.Memory)
	in, out := layout.Calls.Ring, layout.Replies.Ring
	if offer.Op == wire.OpLaneOut {
		in, out = out, in
	}
	l.in, l.Out = p.consumer(in), p.producer(out)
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

// Read waits for a record whose payload is inline.
func (l *Lane) Read() (head wire.LaneRecord, payload []byte) {
	l.peer.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), watch.Patience)
	defer cancel()
	record, err := l.in.Next(ctx)
	l.peer.must(err)
	inline, _ := wire.Decode(&head, record)
	return head, slices.Clone(inline[:head.Size])
}
