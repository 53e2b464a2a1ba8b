package parcel_test

import (
	"bytes"
	"errors"
	"math"
	"net/netip"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

func reader[T any](read func(*P) T) func(*P) { return func(p *P) { read(p) } }

var (
	readValue  = reader((*P).ReadValue)
	readPoint  = reader(parcel.Read[point])
	readHolder = func(p *P) { p.ReadHolder(parcel.StabilityLocal) }
)

// readers has a call for each path by which data leaves a parcel.
var readers = []func(*P){
	readValue, readPoint, readHolder,
	reader((*P).ReadString), reader((*P).ReadString8), reader((*P).ReadCString), reader((*P).ReadCharSequence),
	reader((*P).ViewBytes), reader((*P).ReadStrings), reader((*P).ReadObject), reader((*P).ReadFile),
	reader((*P).ReadParcelFile), reader((*P).ReadBundle), reader((*P).ReadMap), reader(readMatrix),
	reader(parcel.Read[node]), reader(parcel.ReadParcelables[attachment]), reader(parcel.Read[parcel.PersistableBundle]),
	reader((*P).ReadTime), reader((*P).ReadNullableTime), reader((*P).ReadDuration), reader((*P).ReadUint8), reader((*P).ReadUint16),
	reader(parcel.ReadBinary[netip.Addr]), reader(parcel.ReadNullableBinary[url.URL]), reader(readSchedule),
}

func TestMalformed(t *testing.T) {
	const magic = 0x4c444e42
	for _, c := range []struct {
		text string
		read func(*P)
		data []int32
	}{
		{"8 bytes are needed, 4 remain", reader((*P).ReadInt64), []int32{1}},
		{"a length is -2", reader((*P).ReadBytes), []int32{-2}},
		{"2147483648 bytes are needed", reader((*P).ReadBytes), []int32{math.MaxInt32}},
		{"bytes are needed", reader(parcel.ReadNumbers[int64]), []int32{1 << 29, 0}},
		{"bytes are needed", reader((*P).ReadString), []int32{math.MaxInt32, 0}},
		{"no terminator", reader((*P).ReadString), []int32{1, 'a' | 0x100<<16}},
		{"no terminator", reader((*P).ReadString8), []int32{1, 'a' | 'b'<<8}},
		{"no terminator", reader((*P).ReadCString), []int32{-1}},
		{"unit 1 of a string is the unpaired surrogate 0xd83d", reader((*P).ReadString), []int32{2, 'a' | -0x27c3<<16, 0}},
		{"unpaired surrogate 0xde00", reader((*P).ReadString), []int32{2, 0xde00 | 'a'<<16, 0}},
		{"not UTF-8", reader((*P).ReadString8), []int32{1, 0xff}},
		{"only plain text", reader((*P).ReadCharSequence), []int32{1, 0, 0, 0, 0}},
		{"3 elements cannot fit in the 8 bytes", reader((*P).ReadStrings), []int32{3, 0, 0}},
		{"3 elements, not 2", reader(readMatrix), []int32{3}},
		{"4 elements, not 3", reader(readMatrix), []int32{2, 4, 0}},
		{"the limit is 1000000", reader(parcel.ReadOutSlice[byte]), []int32{parcel.MaxOutLength + 1}},
		{"the limit is 65536", reader(parcel.ReadOutSlice[[1024]byte]), []int32{65537}},
		{"a parcelable claims", readPoint, []int32{1, 0}},
		{"a parcelable claims", readPoint, []int32{1, 16, 0, 0}},
		{"a parcelable claims", readPoint, []int32{1, 6, 0}},
		{"run past its end", func(p *P) { b := p.EnterBody(); p.ReadInt64(); p.LeaveBody(b) }, []int32{8, 0, 0}},
		{"object 0 is wanted", reader((*P).ReadObject), []int32{1, 0, 0, 12}},
		{"unknown stability 5", reader((*P).ReadObject), []int32{1, 0, 0, 5}},
		{"null object has stability", reader((*P).ReadObject), []int32{0, 12}},
		{"object is of kind 2", reader((*P).ReadObject), []int32{2, 0}},
		{"descriptor 4294967295 is wanted", reader((*P).ReadFile), []int32{2, -1}},
		{"descriptor is of kind 1", reader((*P).ReadFile), []int32{1, 0}},
		{"unknown tag 33", readValue, []int32{33}},
		{"claims to end", readValue, []int32{11, 8, 0, 0}},
		{"[]uint8 cannot be the key", reader((*P).ReadMap), []int32{1, 13, 0, -1}},
		{"repeats the key", reader((*P).ReadMap), []int32{2, 1, 5, -1, 1, 5, -1}},
		{"a Bundle starts with 0x7", reader((*P).ReadBundle), []int32{4, 7, 0}},
		{"a Bundle claims to end", reader((*P).ReadBundle), []int32{8, magic, 0, 0}},
		{"cannot hold the int8", readValue, []int32{25, 20, magic, 1, 1, 'a', 20, 0}},
		{"stability 1, not 0", readHolder, []int32{1, 1, 0}},
		{"a held value claims -4", readHolder, []int32{1, 0, -4}},
		{"the name of a held value", readHolder, []int32{1, 0, 4, 9}},
		{"cannot fit in a held value", readHolder, []int32{1, 0, 24 | 1, 0, 0, 0, 1, 0, 0}},
		{"wants 1 objects", readHolder, []int32{1, 0, 32 | 1, 0, 0, 0, 0, 0, 1, 0, 0}},
		{"descriptor 0 is wanted", readHolder, []int32{1, 0, 24 | 1, 0, 0, 0, 0, 0, 1}},
	} {
		p := raw(words(c.data...))
		c.read(p)
		if err := p.Err(); !errors.Is(err, parcel.ErrMalformed) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("reading %v: got %v, want ErrMalformed with %q", c.data, err, c.text)
		}
	}
}

func TestUnexpectedNull(t *testing.T) {
	for marker, reads := range map[int32][]func(*P){
		-1: {
			reader((*P).ReadString), reader((*P).ReadString8), reader(readMatrix),
			func(p *P) { parcel.RequireSlice(p, p.ReadBytes()) },
			func(p *P) { parcel.RequireMap(p, p.ReadMap()) },
		},
		0: {readPoint, readHolder, reader((*P).ReadCharSequence), func(p *P) { parcel.Require(p, p.ReadParcelFile()) }},
	} {
		for _, read := range reads {
			p := raw(words(marker))
			read(p)
			wantErr(t, p.Err(), parcel.ErrUnexpectedNull)
			wantErr(t, p.Err(), parcel.ErrMalformed)
		}
	}
}

// nestedLists returns depth tagged lists, each of which holds the next.
func nestedLists(depth int) (b []byte) {
	for i := depth; i > 0; i-- {
		b = append(b, words(11, int32(12*i-4), 1)...)
	}
	return append(b, words(-1)...)
}

func TestNestingLimit(t *testing.T) {
	var readBodies func(*P)
	readBodies = func(p *P) {
		body := p.EnterBody()
		if p.More(body) {
			readBodies(p)
		}
		p.LeaveBody(body)
	}
	for name, c := range map[string]struct {
		data func(depth int) []byte
		read func(*P)
	}{
		"lists": {nestedLists, readValue},
		"unsized": {func(depth int) []byte {
			return append(bytes.Repeat(words(1), depth), words(0)...)
		}, reader(parcel.Read[node])},
		"bodies": {func(depth int) (b []byte) {
			for i := depth; i > 0; i-- {
				b = append(b, words(int32(4*i))...)
			}
			return b
		}, readBodies},
	} {
		t.Run(name, func(t *testing.T) {
			p := raw(bytes.Repeat(c.data(parcel.MaxDepth), 2))
			c.read(p)
			c.read(p)
			must(t, p.EnforceConsumed())
			p = raw(c.data(parcel.MaxDepth + 1))
			c.read(p)
			wantErr(t, p.Err(), parcel.ErrMalformed)
		})
	}
}

func allocatedBy(f func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func TestAllocationIsProportional(t *testing.T) {
	const size = 1 << 20
	var nested []byte // each list promises nearly all the rest of the parcel
	for range parcel.MaxDepth {
		nested = append(nested, words(11, size-4096, size/4-1024)...)
	}
	for name, c := range map[string]struct {
		head []byte
		read func(*P)
	}{
		"nested counts":  {nested, readValue},
		"large elements": {words(size/4 - 1), func(p *P) { parcel.ReadSlice(p, func(p *P) (v [4096]byte) { readPoint(p); return v }) }},
		"map":            {words(size/4-1, 99), reader((*P).ReadMap)},
	} {
		p := raw(append(c.head, make([]byte, size-len(c.head))...))
		if got := allocatedBy(func() { c.read(p) }); got > 10*size {
			t.Errorf("%s: reading %d bytes allocated %d", name, size, got)
		}
		wantErr(t, p.Err(), parcel.ErrMalformed)
	}
}

func FuzzReader(f *testing.F) {
	array, err := parcel.NewParcelableArray(&point{1, 2}, nil)
	must(f, err)
	for _, v := range []any{
		"some ASCII text", "é😀", []string{"a"}, []int64{1}, array, &attachment{Owner: &token{}},
		parcel.Bundle{"a": []any{1, nil, map[any]any{true: []byte{1}}}, "b": parcel.PersistableBundle{"c": 1.5}},
		map[int32]any{1: parcel.Serializable{}, 2: []parcel.CharSequence{"a"}},
	} {
		p := parcel.New()
		p.WriteValue(v)
		f.Add(p.Bytes())
		f.Add(p.Bytes()[4:])
	}
	for _, c := range goValues {
		p := parcel.New()
		p.WriteValue(c.value)
		f.Add(p.Bytes())
	}
	f.Add(nestedLists(parcel.MaxDepth + 1))
	objects := []parcel.Object{&token{"a"}, &token{"b"}}
	f.Fuzz(func(t *testing.T, data []byte) {
		received := func() *P {
			p := parcel.New()
			p.Attach(nil, &parcel.Contents{Data: slices.Clip(data), Objects: objects, ReadOnly: true})
			return p
		}
		for _, read := range readers {
			p := received()
			if read(p); p.Err() != nil {
				wantErr(t, p.Err(), parcel.ErrMalformed)
			}
		}
		_ = received().EnforceInterface("com.example.IBooks")
		_ = parcel.New().UnmarshalBinary(data)

		// Whatever can be read can be forwarded, and read again.
		v := received().ReadValue()
		for _, c := range goValues {
			c.lookup(parcel.Bundle{"k": v})
		}
		switch v := v.(type) {
		case parcel.Holder:
			_, _ = v.Get(&attachment{})
		case parcel.ParcelableArray:
			_, _ = v.Decode(func(string) parcel.Named { return &point{} })
		}
		p := parcel.New()
		p.WriteValue(v)
		p.ReadValue()
		must(t, p.EnforceConsumed())
	})
}
