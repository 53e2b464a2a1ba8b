package lane

import (
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// A Pin keeps this process's reference to an object for as long as a name may bring it again.
type Pin interface {
	// Object returns the object, or nil after Drop.
	Object() parcel.Object
	Drop()
}

// Names are the objects that the other end of a lane can send without the broker, because this end has
// them already. The broker's counts stay exact, since nobody gains a reference.
//
// The receiver opens a name when an object comes through the broker. The sender counts each use in the
// name's word before it writes the record. To close the name, the receiver swaps that word for 0, and
// keeps the pin until as many uses have arrived.
//
// Its methods may run at the same time, and call no Pin with its lock held.
type Names struct {
	words *[wire.LaneNames]atomic.Uint64

	mu    sync.Mutex
	names []name // made on first use
	ended bool
}

type name struct {
	tag           wire.Tag
	pin           Pin // nil if the place is free
	closing       bool
	used, claimed uint64 // modulo 1<<useBits
}

const (
	useBits = 64 - wire.TagBits
	useMask = 1<<useBits - 1
)

func placeOf(tag wire.Tag) uint32 { return uint32(tag % wire.LaneNames) }

// Open names an object by the sender's tag, unless that is done or its place is not free. The caller
// drops the pin of a name that had to make way.
func (n *Names) Open(tag wire.Tag, pin Pin) (opened bool, displaced Pin) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ended {
		return false, nil
	}
	if n.names == nil {
		n.names = make([]name, wire.LaneNames)
	}
	i := placeOf(tag)
	old := n.names[i]
	if old.pin != nil && (old.tag == tag || !n.close(i)) {
		return false, nil
	}
	n.names[i] = name{tag: tag, pin: pin}
	n.words[i].Store(uint64(tag) << useBits)
	return true, old.pin
}

// Close ends the name that was opened with pin, and reports whether pin is free now. If not, it is
// dropped later.
func (n *Names) Close(tag wire.Tag, pin Pin) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	i := placeOf(tag)
	return !n.ended && n.names[i].pin == pin && n.close(i)
}

// close reports whether the place is free now.
func (n *Names) close(i uint32) bool {
	name := &n.names[i]
	if !name.closing {
		name.closing, name.claimed = true, n.words[i].Swap(0)&useMask
	}
	if name.used == name.claimed {
		name.pin = nil
	}
	return name.pin == nil
}

// use returns the object that a record names, or nil if there is none.
func (n *Names) use(i uint32) parcel.Object {
	var pin Pin
	n.mu.Lock()
	if int(i) < len(n.names) {
		pin = n.names[i].pin
	}
	n.mu.Unlock()
	if pin == nil {
		return nil
	}
	o := pin.Object() // before the use is counted, which may let the pin go
	n.mu.Lock()
	last := false
	if !n.ended && n.names[i].pin == pin {
		name := &n.names[i]
		name.used = (name.used + 1) & useMask
		last = name.closing && n.close(i)
	}
	n.mu.Unlock()
	if last {
		pin.Drop()
	}
	return o
}

// end drops every pin, once no record is read any more.
func (n *Names) end() {
	n.mu.Lock()
	names := n.names
	n.names, n.ended = nil, true
	n.mu.Unlock()
	for _, name := range names {
		if name.pin != nil {
			name.pin.Drop()
		}
	}
}

// isOpen reports, to a sender, whether tag has a name.
func isOpen(words *wire.LaneWords, tag wire.Tag) bool {
	return tag != 0 && wire.Tag(words.Names[placeOf(tag)].Load()>>useBits) == tag
}

// claim counts a use of tag's name, if it has one. A record with that name must follow.
func claim(words *wire.LaneWords, tag wire.Tag) bool {
	word := &words.Names[placeOf(tag)]
	old := word.Load()
	// Only the receiver's closing can come between, so there is no second try.
	return tag != 0 && wire.Tag(old>>useBits) == tag && word.CompareAndSwap(old, old&^useMask|(old+1)&useMask)
}
