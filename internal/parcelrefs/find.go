package parcelrefs

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
)

const (
	word = 4
	// maxDepth is parcel.MaxDepth.
	maxDepth = 256
)

var le = binary.LittleEndian

// Find returns the places in data that was written with so many objects and descriptors. A writer numbers
// each kind in order, so the true places are among the patterns that do. If more than one choice fits, it fails.
func Find(data []byte, objects, descriptors int) ([]Place, error) {
	f := finder{data: data}
	f.scan(0, len(data), span{0, uint64(objects)}, span{0, uint64(descriptors)}, 0)
	places := f.found[Holder]
	for kind, count := range [...]int{Object: objects, Descriptor: descriptors} {
		chosen, err := choose(f.found[kind], count)
		if err != nil {
			return nil, fmt.Errorf("%s %w", [...]string{Object: "object", Descriptor: "descriptor"}[kind], err)
		}
		places = append(places, chosen...)
	}
	slices.SortFunc(places, func(a, b Place) int { return cmp.Compare(a.At, b.At) })
	return places, nil
}

// A span is a part of a table.
type span struct{ first, count uint64 }

func spanAt(b []byte) span { return span{uint64(le.Uint32(b)), uint64(le.Uint32(b[word:]))} }

// inner returns the part of s that a holder claims.
func (s span) inner(claim span) (span, bool) {
	return span{s.first + claim.first, claim.count}, claim.first+claim.count <= s.count
}

type finder struct {
	data  []byte
	found [Holder + 1][]Place
}

func (f *finder) add(kind Kind, at int, index uint64) {
	f.found[kind] = append(f.found[kind], Place{uint32(at), uint32(index), kind})
}

func (f *finder) scan(at, end int, objects, descriptors span, depth int) {
	for ; at+DescriptorSize <= end; at += word {
		b := f.data[at:end]
		switch first := int(le.Uint32(b)); {
		case first == int(Object):
			if len(b) >= ObjectSize && le.Uint64(b[word:]) < objects.count && IsStability(int32(le.Uint32(b[3*word:]))) {
				f.add(Object, at, objects.first+le.Uint64(b[word:]))
			}
		case first == int(Descriptor):
			if index := uint64(le.Uint32(b[word:])); index < descriptors.count {
				f.add(Descriptor, at, descriptors.first+index)
			}
		case first%word == 1 && first > TrailerSize && first-1 <= len(b)-word && depth < maxDepth:
			size := first - 1 - TrailerSize
			o, okO := objects.inner(spanAt(b[word+size:]))
			d, okD := descriptors.inner(spanAt(b[word+size+2*word:]))
			if need := o.count*ObjectSize + d.count*DescriptorSize; okO && okD && need > 0 && need <= uint64(size) {
				f.add(Holder, at, 0)
				f.scan(at+word, at+word+size, o, d, depth+1)
				at += size + TrailerSize
			}
		}
	}
}

// choose picks the candidates numbered 0 to count-1. The choice is the only one if the earliest is also the latest.
func choose(candidates []Place, count int) (chosen []Place, err error) {
	for _, c := range candidates {
		if int(c.Index) == len(chosen) {
			chosen = append(chosen, c)
		}
	}
	if len(chosen) < count {
		return nil, fmt.Errorf("%d is nowhere in the data", len(chosen))
	}
	for _, c := range slices.Backward(candidates) {
		if int(c.Index) != count-1 {
			continue
		}
		if count--; c != chosen[count] {
			return nil, fmt.Errorf("%d may be at byte %d or at byte %d", count, chosen[count].At, c.At)
		}
	}
	return chosen, nil
}
