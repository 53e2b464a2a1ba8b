package parcelrefs

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const word = 4

// ErrUndecided means that a parcel can be read in more than one way.
var ErrUndecided = errors.New("cannot tell data from an object or descriptor")

// Size returns the size of an object or a descriptor.
func (k Kind) Size() int {
	if k == Object {
		return ObjectSize
	}
	return DescriptorSize
}

func wordAt(data []byte, at int) int { return int(binary.LittleEndian.Uint32(data[at:])) }

// Find returns the places in data that was written with so many objects and descriptors. A writer numbers each
// kind from 0 in the order written. So the true places are one way to pick that sequence out of the data, and
// if there is no other, they are found. It never guesses: then the error is [ErrUndecided].
//
// Unless it is nil, may says whether the parcel's types allow an item at an offset.
func Find(data []byte, objects, descriptors int, may func(at int, kind Kind) bool) ([]Place, error) {
	if may == nil {
		may = func(int, Kind) bool { return true }
	}
	if at := findHolder(data, objects, descriptors, may); at >= 0 {
		return nil, fmt.Errorf("%w: what begins at byte %d may be a holder that has some inside", ErrUndecided, at)
	}
	places, err := sequence(data, objects, Object, func(at, index int) bool {
		return wordAt(data, at+word) == index && wordAt(data, at+2*word) == 0 && IsStability(int32(wordAt(data, at+3*word))) && may(at, Object)
	})
	if err != nil {
		return nil, err
	}
	more, err := sequence(data, descriptors, Descriptor, func(at, index int) bool {
		if wordAt(data, at+word) != index || !may(at, Descriptor) {
			return false
		}
		i, _ := slices.BinarySearchFunc(places, at+1, func(pl Place, at int) int { return int(pl.At) + ObjectSize - at })
		return i == len(places) || at+DescriptorSize <= int(places[i].At) // it is no part of an object
	})
	if err != nil {
		return nil, err
	}
	places = append(places, more...)
	slices.SortFunc(places, func(a, b Place) int { return cmp.Compare(a.At, b.At) })
	return places, nil
}

// sequence picks the items 0 to n-1 of one kind, first as early and then as late as they can lie. Any other
// choice lies between those two.
func sequence(data []byte, n int, kind Kind, fits func(at, index int) bool) ([]Place, error) {
	what, size := [...]string{Object: "object", Descriptor: "descriptor"}[kind], kind.Size()
	places := make([]Place, 0, n)
	for at := 0; len(places) < n; at += word {
		if at+size > len(data) {
			return nil, fmt.Errorf("the parcel carries %s %d, but has no place for it", what, len(places))
		}
		if wordAt(data, at) == int(kind) && fits(at, len(places)) {
			places = append(places, Place{uint32(at), uint32(len(places)), kind})
			at += size - word
		}
	}
	for i, at := n-1, len(data)&^(word-1)-size; i >= 0; i, at = i-1, at-size {
		for wordAt(data, at) != int(kind) || !fits(at, i) {
			at -= word
		}
		if at != int(places[i].At) {
			return nil, fmt.Errorf("%w: %s %d may be at byte %d or %d", ErrUndecided, what, i, places[i].At, at)
		}
	}
	return places, nil
}

// findHolder returns the offset of anything that may be a held value with references, or -1. Those count from
// the holder's own first, and its trailer must not be sent. But plain data can have that form too, and must
// not be changed.
func findHolder(data []byte, objects, descriptors int, may func(int, Kind) bool) int {
	for at := 0; at+word <= len(data); at += word {
		length := wordAt(data, at)
		size := length - 1 - TrailerSize
		if length%word != 1 || size < DescriptorSize || at+word+size+TrailerSize > len(data) {
			continue
		}
		field := func(i int) int { return wordAt(data, at+word+size+i*word) }
		o, d := field(1), field(3)
		if o+d > 0 && field(0)+o <= objects && field(2)+d <= descriptors && o*ObjectSize+d*DescriptorSize <= size && may(at, Holder) {
			return at
		}
	}
	return -1
}
