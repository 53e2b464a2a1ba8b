//go:build linux

package driver

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/internal/wire"
)

// tryWith is try for a call with metadata, which to the broker is any bytes.
func (p *puppet) tryWith(metadata string, m wire.Message, objects ...wire.Object) (err error) {
	p.lastID++
	m.Op, m.ID, m.Flags = wire.OpCall, p.lastID, m.Flags|wire.HasMetadata
	for tail := range wire.ObjectTails(objects) {
		err = cmp.Or(err, p.tryTail(wire.Message{Op: wire.OpObjects}, tail))
	}
	tail := wire.MetadataTail(new([]byte), wire.Metadata(metadata), nil, func(piece []byte) {
		err = cmp.Or(err, p.tryTail(wire.Message{Op: wire.OpMetadata}, piece))
	})
	if err != nil {
		return err
	}
	return p.tryTail(m, tail)
}

func (p *puppet) tryTail(m wire.Message, tail []byte) error {
	record := slices.Concat(wire.Bytes(&m), tail)
	defer clear(record) // as its sender may, once the command is done
	return p.w.handle(p.process, record)
}

func (p *puppet) callWith(metadata string, m wire.Message, objects ...wire.Object) {
	p.w.t.Helper()
	equal(p.w.t, "the error", p.tryWith(metadata, m, objects...), nil)
}

func TestMetadataReachesOnlyAReceiverThatKnowsIt(t *testing.T) {
	for _, features := range []wire.Features{all, all &^ wire.CallMetadata, 0} {
		client, server, handle := newWorld(t, brokered).pairWith(all, features)
		for _, size := range []int{wire.MaxMetadata, 1, 1016, 1017, 0} {
			sent, want := strings.Repeat("metadata!", size)[:size], ""
			if server.has(wire.CallMetadata) {
				want = sent
			}
			client.callWith(sent, wire.Message{Target: handle, Size: 8}, own(5))
			client.owes(1, 8+objectCost+size)
			l := server.next(wire.OpCall)
			equal(t, "metadata", l.metadata, want)
			equal(t, "the flag", l.Flags&wire.HasMetadata != 0, want != "")
			equal(t, "the rest of the call", l.Size == 8 && len(l.objects) == 1 && slices.Equal(l.groups, client.who.Groups), true)
			server.say(wire.Message{Op: wire.OpReply, ID: l.ID})
			client.owes(0, 0)
		}
	}
}

func TestMetadataTakesItsShareAndWaitsWithItsCall(t *testing.T) {
	client, server, handle := newWorld(t, brokered).pairWith(all, all)
	sent := func(i int) string { return strings.Repeat(string(rune('a'+i)), quarter/2) }
	for i := range 4 {
		client.callWith(sent(i), oneway(handle))
	}
	client.callWith("lost", oneway(handle+1))
	client.call(oneway(handle))
	equal(t, "calls delivered", len(server.mail), 2)
	for _, want := range []string{sent(0), sent(1), sent(2), sent(3), ""} {
		l := server.next(wire.OpCall)
		equal(t, "metadata", l.metadata, want)
		server.say(wire.Message{Op: wire.OpFree, ID: l.ID})
	}
	client.owes(0, 0)
}

func TestCreditCoversMetadata(t *testing.T) {
	client, server, handle := newWorld(t, brokered).pairWith(all, all)
	credit, m := earn(client, server, handle), onCredit(handle)
	fits := strings.Repeat("m", wire.MaxCredited-int(m.Size))
	client.callWith(fits, m)
	client.owes(credit, credit*wire.MaxCredited)
	equal(t, "metadata", server.next(wire.OpCall).metadata, fits)
	equal(t, "a byte more is an offence", client.tryWith(fits+"m", m) != nil, true)
}

func TestMetadataNeedsTheFeature(t *testing.T) {
	client, _, handle := newWorld(t, brokered).pairWith(all&^wire.CallMetadata, all)
	equal(t, "an offence", client.tryWith("m", oneway(handle)) != nil, true)
}

func TestACallWithMetadataIsNotFreedFromTheBacklog(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, handle := w.pairWith(all, all)
	server.stalled = true
	client.callWith("m", oneway(handle))
	equal(t, "an offence", server.try(wire.Message{Op: wire.OpFree, ID: w.serial}) != nil, true)
}
