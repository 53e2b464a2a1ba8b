//go:build linux

package faults

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
)

// claiming returns so many bytes of metadata, behind a length that may be untrue.
func claiming(length uint32, size int) []byte {
	return append(binary.NativeEndian.AppendUint32(nil, length), make([]byte, size)...)
}

// badLengths follow the head of a record that has the flag HasMetadata.
var badLengths = map[string][]byte{
	"metadata with no length":    {1, 0},
	"metadata beyond its record": claiming(9, 8),
	"metadata of the most bytes": claiming(math.MaxUint32, 8),
}

func metadataFaults() map[string]laneFault {
	faults, tails := map[string]laneFault{}, maps.Clone(badLengths)
	tails["metadata above the limit"] = claiming(wire.MaxMetadata+1, wire.MaxMetadata+1)
	for name, tail := range tails {
		faults[name] = func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
			head.Flags |= wire.HasMetadata
			lane.Record(slices.Concat(wire.Bytes(&head), tail))
		}
	}
	return faults
}

func metadataOffences() []offence {
	// after sends so many full pieces, and then m with a tail.
	after := func(pieces int, m wire.Message, tail []byte) func(*testing.T, *rawpeer.Peer, uint64) {
		return func(_ *testing.T, p *rawpeer.Peer, _ uint64) {
			for range pieces {
				p.Record(slices.Concat(wire.Bytes(&wire.Message{Op: wire.OpMetadata}), make([]byte, wire.MaxMetadataPiece)))
			}
			p.Record(slices.Concat(wire.Bytes(&m), tail))
		}
	}
	call := wire.Message{Op: wire.OpCall, Target: 1, Flags: wire.HasMetadata}
	offences := []offence{
		{"metadata without end", "9216 bytes of metadata, limit 8448", after(9, wire.Message{Op: wire.OpMetadata}, nil)},
		{"metadata a byte too long", "8449 bytes of metadata, limit 8448", after(8, call, claiming(257, 257))},
		{"metadata for a reply", "takes none", after(1, wire.Message{Op: wire.OpReply, Lane: 1, Flags: wire.HasMetadata}, claiming(0, 0))},
		{"metadata for a call without the flag", "takes none", after(1, wire.Message{Op: wire.OpCall, Target: 1}, nil)},
	}
	for name, tail := range badLengths {
		offences = append(offences, offence{name, "overruns its tail", after(0, call, tail)})
	}
	return offences
}

func TestMalformedMetadataFailsOnlyItsCall(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	r.bystander(t)
	p, service := r.raw(t)
	lane := p.OpenLane(service)
	routes := map[string]func(wire.Metadata) (wire.Flags, []byte){
		"lane": func(m wire.Metadata) (wire.Flags, []byte) {
			lane.Record(wire.AppendMetadata(wire.Bytes(&wire.LaneRecord{ID: 1, Handle: service, Code: countCode, Flags: wire.HasMetadata}), m))
			head, payload := lane.Read()
			return head.Flags, payload
		},
		"brokered": func(m wire.Metadata) (wire.Flags, []byte) {
			const id = 1 << 40
			tail := wire.MetadataTail(new([]byte), m, nil, func(piece []byte) {
				p.Record(slices.Concat(wire.Bytes(&wire.Message{Op: wire.OpMetadata}), piece))
			})
			p.Record(slices.Concat(wire.Bytes(&wire.Message{Op: wire.OpCall, ID: id, Target: service, Code: countCode, Flags: wire.HasMetadata}), tail))
			answer := p.Answer(id)
			return answer.Flags, p.Payload(answer)
		},
	}
	handled := uint64(0)
	for name, call := range routes {
		t.Run(name, func(t *testing.T) {
			for _, bad := range []wire.Metadata{
				"\x01a\x09v", "\x01a\x01v\x01a\x01w", "\x01\n\x01v",
				wire.Metadata("").With("k", strings.Repeat("v", wire.MaxMetadataText)),
			} {
				flags, payload := call(bad)
				equal(t, "flags", flags, wire.IsError)
				wantErr(t, failureIn(payload), binder.ErrProtocol)
			}
			_, payload := call("\x01a\x01v")
			handled++
			equal(t, "calls that reached the handler", binary.LittleEndian.Uint64(payload), handled)
		})
	}
}
