package parcelrefs

import (
	"encoding/binary"
	"fmt"
	"testing"
)

func TestFind(t *testing.T) {
	undecided := ErrUndecided.Error() + ": "
	for _, c := range []struct {
		words                []uint32
		objects, descriptors int
		want                 string
	}{
		{[]uint32{7, 1, 0, 0, 12, 2, 0, 1, 1, 0, 63}, 2, 1, "[{4 0 1} {20 0 2} {28 1 1}]"},
		// Data like descriptor 1 cannot come before descriptor 0.
		{[]uint32{2, 1, 2, 0, 2, 1}, 0, 2, "[{8 0 2} {16 1 2}]"},
		// A holder counts from the start of its own part of the table, but data could have that form.
		{[]uint32{2, 0, 25, 2, 0, 0, 0, 1, 1}, 0, 2, undecided + "what begins at byte 8 may be a holder that has some inside"},
		{[]uint32{2, 0, 2, 0}, 0, 1, undecided + "descriptor 0 may be at byte 0 or 8"},
		{[]uint32{1, 0, 0, 11}, 1, 0, "the parcel carries object 0, but has no place for it"},
	} {
		var data []byte
		for _, w := range c.words {
			data = binary.LittleEndian.AppendUint32(data, w)
		}
		places, err := Find(data, c.objects, c.descriptors, nil)
		got := fmt.Sprint(places)
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%v: got %s, want %s", c.words, got, c.want)
		}
	}
}
