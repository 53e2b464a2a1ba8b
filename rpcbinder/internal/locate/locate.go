// Package locate finds the objects and descriptors in a parcel for a forwarder, which does not read it.
//
// A parcel has no type tags, so any data can look like an object. Nothing here guesses: where the bytes
// and the [Layout] leave two readings open, the answer is [ErrUndecided].
package locate

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// ErrUndecided means that a parcel can be read in more than one way.
var ErrUndecided = errors.New("cannot tell data from an object or descriptor")

// An object is its kind, 8 bytes that name it, and its stability. A descriptor is its kind and an index.
const (
	word       = 4
	kindObject = 1
	kindFile   = 2

	ObjectSize = 4 * word
	FileSize   = 2 * word
)

// A Site is the place of an object or a descriptor.
type Site struct {
	Offset int
	File   bool
}

// End returns the offset of what follows.
func (s Site) End() int {
	if s.File {
		return s.Offset + FileSize
	}
	return s.Offset + ObjectSize
}

// Sort puts sites in the order of their offsets.
func Sort(sites []Site) { slices.SortFunc(sites, func(a, b Site) int { return a.Offset - b.Offset }) }

func wordAt(data []byte, at int) uint32 { return binary.LittleEndian.Uint32(data[at:]) }

// objectAt returns the 8 bytes that name an object, if one could begin at that offset.
func objectAt(data []byte, at int) (name uint64, ok bool) {
	if at+ObjectSize > len(data) || wordAt(data, at) != kindObject {
		return 0, false
	}
	stability := wordAt(data, at+3*word)
	return binary.LittleEndian.Uint64(data[at+word:]), stability == 3 || stability == 12 || stability == 63
}

// Indexed returns the sites in a parcel from a broker, which says how many objects and descriptors there
// are, but not where. Its writer has numbered each kind from 0 in the order written. So the true sites are
// one way to pick that sequence out of the data, and if there is no other, they are found.
func Indexed(data []byte, objects, files int, l Layout) ([]Site, error) {
	if objects+files == 0 {
		return nil, nil
	}
	if at := findHolder(data, objects, files, l); at >= 0 {
		return nil, fmt.Errorf("%w: what begins at byte %d may be a ParcelableHolder that has some, which cannot be forwarded", ErrUndecided, at)
	}
	sites, err := sequence(data, objects, false, func(s Site) bool { return l.may(s) })
	if err != nil {
		return nil, err
	}
	fileSites, err := sequence(data, files, true, func(s Site) bool { return l.may(s) && !overlaps(sites, s) })
	sites = append(sites, fileSites...)
	Sort(sites)
	return sites, err
}

// sequence picks the items 0 to n-1 of one kind, first as early and then as late as they can lie. Any other
// choice lies between those two.
func sequence(data []byte, n int, file bool, may func(Site) bool) ([]Site, error) {
	what, size := "object", ObjectSize
	if file {
		what, size = "descriptor", FileSize
	}
	holds := func(at, index int) bool {
		if file {
			return wordAt(data, at) == kindFile && wordAt(data, at+word) == uint32(index) && may(Site{at, true})
		}
		name, ok := objectAt(data, at)
		return ok && name == uint64(index) && may(Site{at, false})
	}
	sites := make([]Site, 0, n)
	for at := 0; len(sites) < n; at += word {
		if at+size > len(data) {
			return nil, fmt.Errorf("the parcel carries %s %d, but has no place for it", what, len(sites))
		}
		if holds(at, len(sites)) {
			sites = append(sites, Site{at, file})
			at += size - word
		}
	}
	for i, at := n-1, len(data)&^(word-1)-size; i >= 0; i, at = i-1, at-size {
		for !holds(at, i) {
			at -= word
		}
		if at != sites[i].Offset {
			return nil, fmt.Errorf("%w: %s %d may be at byte %d or %d", ErrUndecided, what, i, sites[i].Offset, at)
		}
	}
	return sites, nil
}

// overlaps reports whether s shares a byte with any of sites, which are in order.
func overlaps(sites []Site, s Site) bool {
	i, _ := slices.BinarySearchFunc(sites, s.Offset+1, func(other Site, at int) int { return other.End() - at })
	return i < len(sites) && sites[i].Offset < s.End()
}

// findHolder returns the offset of anything that may be a held value with references, or -1. Those count
// from the holder's own first, and its length is odd to announce a trailer that says which they are. RPC
// Binder has no such trailer, and removing it would change the size of whatever encloses the holder.
func findHolder(data []byte, objects, files int, l Layout) int {
	const trailerSize = 4 * word
	for at := 0; at+word <= len(data); at += word {
		length := int(wordAt(data, at))
		size := length - 1 - trailerSize
		if length%word != 1 || size < FileSize || at+word+size+trailerSize > len(data) || !l.isVague(at) {
			continue
		}
		field := func(i int) int { return int(wordAt(data, at+word+size+i*word)) }
		n, nFiles := field(1), field(3)
		if n+nFiles > 0 && field(0)+n <= objects && field(2)+nFiles <= files && n*ObjectSize+nFiles*FileSize <= size {
			return at
		}
	}
	return -1
}

// addresses yields the sites of all that has the form of an object of RPC Binder, and that l does not
// know to be data.
func addresses(data []byte, l Layout) func(yield func(Site) bool) {
	return func(yield func(Site) bool) {
		for at := 0; at+ObjectSize <= len(data); at += word {
			const inServer = 2 // the other option is always set
			if address, ok := objectAt(data, at); ok && uint32(address)&^inServer == 1 && l.may(Site{Offset: at}) && !yield(Site{Offset: at}) {
				return
			}
		}
	}
}

// Unlisted returns the sites of the objects in a parcel of wire version 1, which lists only descriptors.
// Only l can say that something is an object.
func Unlisted(data []byte, l Layout) (sites []Site, err error) {
	for s := range addresses(data, l) {
		if l.isVague(s.Offset) {
			return nil, fmt.Errorf("%w: byte %d may begin an object, and wire version 1 does not list them", ErrUndecided, s.Offset)
		}
		sites = append(sites, s)
	}
	return sites, nil
}

// CheckUnforged is for data as it will be sent in wire version 1, whose reader takes any address for an
// object. It fails if that reader might find one anywhere but at sites, which are in order.
func CheckUnforged(data []byte, sites []Site, l Layout) error {
	for s := range addresses(data, l) {
		if !has(sites, s) {
			return fmt.Errorf("%w: in wire version 1 the receiver could take the data at byte %d for an object", ErrUndecided, s.Offset)
		}
	}
	return nil
}

func has(sites []Site, s Site) bool {
	i, found := slices.BinarySearchFunc(sites, s.Offset, func(other Site, at int) int { return other.Offset - at })
	return found && sites[i] == s
}
