// Package locate finds the objects and descriptors in a parcel for a forwarder, which does not read it.
//
// A parcel has no type tags, so any data can look like an object. Nothing here guesses: where the bytes
// and the [Layout] leave two readings open, the answer is [parcelrefs.ErrUndecided].
package locate

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/gobinder/gobinder/internal/parcelrefs"
)

const word = 4

type place = parcelrefs.Place

func wordAt(data []byte, at int) uint32 { return binary.LittleEndian.Uint32(data[at:]) }

// Indexed returns the places in a parcel from a broker, which says how many objects and descriptors there
// are, but not where.
func Indexed(data []byte, objects, descriptors int, l Layout) ([]place, error) {
	return parcelrefs.Find(data, objects, descriptors, l.may)
}

// addresses yields the offsets of all that has the form of an object of RPC Binder, and that l does not
// know to be data.
func addresses(data []byte, l Layout) iter.Seq[int] {
	const inServer = 2 // an address's other option is always set
	return func(yield func(int) bool) {
		for at := 0; at+parcelrefs.ObjectSize <= len(data); at += word {
			if wordAt(data, at) == uint32(parcelrefs.Object) && wordAt(data, at+word)&^inServer == 1 &&
				parcelrefs.IsStability(int32(wordAt(data, at+3*word))) && l.may(at, parcelrefs.Object) && !yield(at) {
				return
			}
		}
	}
}

// Unlisted returns the offsets of the objects in a parcel of wire version 1, which lists only descriptors.
// Only l can say that something is an object.
func Unlisted(data []byte, l Layout) (offsets []int, err error) {
	for at := range addresses(data, l) {
		if l.isVague(at) {
			return nil, fmt.Errorf("%w: byte %d may begin an object, and wire version 1 does not list them", parcelrefs.ErrUndecided, at)
		}
		offsets = append(offsets, at)
	}
	return offsets, nil
}

// CheckUnforged is for data as it will be sent in wire version 1, whose reader takes any address for an
// object. It fails if that reader might find one anywhere but at its true places, which are in order.
func CheckUnforged(data []byte, places []place, l Layout) error {
	for at := range addresses(data, l) {
		if !has(places, at, parcelrefs.Object) {
			return fmt.Errorf("%w: in wire version 1 the receiver could take the data at byte %d for an object", parcelrefs.ErrUndecided, at)
		}
	}
	return nil
}

func has(places []place, at int, kind parcelrefs.Kind) bool {
	i, found := slices.BinarySearchFunc(places, at, func(pl place, at int) int { return int(pl.At) - at })
	return found && places[i].Kind == kind
}
