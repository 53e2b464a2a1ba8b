package wire

import (
	"encoding/binary"
	"testing"
)

// A layout is part of the protocol: changing one of these sizes needs a new Version. binary.Size
// leaves out hidden padding, which would carry stale memory to the peer.
func TestLayouts(t *testing.T) {
	check := func(name string, memory []byte, fields, want int) {
		if len(memory) != want || fields != want {
			t.Errorf("%s takes %d bytes and its fields %d, want %d", name, len(memory), fields, want)
		}
	}
	check("Message", Bytes(new(Message)), binary.Size(Message{}), 104)
	check("LaneRecord", Bytes(new(LaneRecord)), binary.Size(LaneRecord{}), 48)
	check("Object", Bytes(new(Object)), binary.Size(Object{}), 24)
	check("Hello", Bytes(new(Hello)), binary.Size(Hello{}), 32)
	check("Welcome", Bytes(new(Welcome)), binary.Size(Welcome{}), 64)
}

func TestLargestRecordsFitTheSmallestRing(t *testing.T) {
	const room = MinRing/2 - 8
	for name, size := range map[string]int{
		"objects": MessageSize + ObjectsPerMessage*len(Bytes(new(Object))),
		"groups":  MessageSize + MaxGroups*4,
		"lane":    LaneRecordLength(MaxLaneInline),
	} {
		if size > room {
			t.Errorf("a record of %s takes %d bytes, and %d fit", name, size, room)
		}
	}
}
