package parcel_test

import (
	"bytes"
	"encoding/binary"
	"flag"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"

	"github.com/gobinder/gobinder/parcel"
)

// checkSeeded runs a property with a fixed seed, unless -rapid.seed gives another.
func checkSeeded(t *testing.T, property func(*rapid.T)) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		must(t, seed.Set("1"))
	}
	rapid.Check(t, property)
}

// texts are mostly ASCII, of every length around the fast path's step, with at most one other
// character at any place.
var texts = rapid.OneOf(rapid.String(), rapid.StringMatching(`[\x00-\x7f]{0,20}[\x80šĀ例😀\x{FFFD}]?[ -~]{0,20}`))

func TestStringsMatchTheStandardLibrary(t *testing.T) {
	checkSeeded(t, func(t *rapid.T) {
		for _, s := range rapid.SliceOfN(texts, 20, 20).Draw(t, "texts") {
			units := utf16.Encode([]rune(s))
			want, err := binary.Append(words(int32(len(units))), binary.LittleEndian, append(units, make([]uint16, 2-len(units)%2)...))
			must(t, err)
			roomy := parcel.New()
			roomy.Attach(nil, &parcel.Contents{Data: bytes.Repeat([]byte{0xa5}, 4*len(want))[:0]})
			for _, p := range []*P{dirty(), roomy} {
				p.WriteString(s)
				wantEqual(t, p.Bytes(), want)
				wantEqual(t, p.ReadString(), s)
				p.Rewind()
				must(t, p.EnforceInterface(s))
				must(t, p.EnforceConsumed())
			}
		}
	})
}

// nullable adds nil to the values of g.
func nullable[T any](g *rapid.Generator[T]) *rapid.Generator[T] {
	var null T
	return rapid.OneOf(g, g, rapid.Just(null))
}

func slicesOf[T any](g *rapid.Generator[T]) *rapid.Generator[[]T] {
	return nullable(rapid.Map(rapid.SliceOfN(g, 0, 5), parcel.OrEmpty[[]T]))
}

func mapsOf[K comparable, V any](k *rapid.Generator[K], v *rapid.Generator[V]) *rapid.Generator[map[K]V] {
	return nullable(rapid.MapOfN(k, v, 0, 4))
}

func values(depth int) *rapid.Generator[any] {
	keys := rapid.OneOf(rapid.Just[any](nil), texts.AsAny(), rapid.Int32().AsAny(), rapid.Int64().AsAny(), rapid.Bool().AsAny())
	flat := rapid.OneOf(keys,
		rapid.Int8().AsAny(), rapid.Int16().AsAny(), rapid.Uint16().AsAny(), rapid.Float32().AsAny(), rapid.Float64().AsAny(),
		slicesOf(rapid.Byte()).AsAny(), slicesOf(rapid.Bool()).AsAny(), slicesOf(rapid.Int16()).AsAny(),
		slicesOf(rapid.Int32()).AsAny(), slicesOf(rapid.Float64()).AsAny(), slicesOf(texts).AsAny(),
		mapsOf(rapid.Int32(), rapid.Bool()).AsAny(),
		rapid.Map(texts, func(s string) any { return parcel.CharSequence(s) }),
		rapid.Map(texts, func(s string) any { return &token{s} }))
	if depth == 0 {
		return flat
	}
	inner := values(depth - 1)
	return rapid.OneOf(flat, slicesOf(inner).AsAny(), mapsOf(keys, inner).AsAny(), mapsOf(rapid.Int32(), inner).AsAny(),
		rapid.Map(mapsOf(texts, inner), func(m map[string]any) any { return parcel.Bundle(m) }))
}

// A step writes one value, and later checks that it comes back.
type step struct {
	write func(*P)
	check func(*rapid.T, *P)
}

func steps[T any](g *rapid.Generator[T], write func(*P, T), read func(*P) T) *rapid.Generator[step] {
	return rapid.Map(g, func(v T) step {
		return step{func(p *P) { write(p, v) }, func(t *rapid.T, p *P) { wantEqual(t, read(p), v) }}
	})
}

func TestRoundTrip(t *testing.T) {
	points := rapid.Make[point]()
	anyStep := rapid.OneOf(
		steps(rapid.Bool(), (*P).WriteBool, (*P).ReadBool),
		steps(rapid.Int8(), (*P).WriteInt8, (*P).ReadInt8),
		steps(rapid.Uint32(), (*P).WriteUint32, (*P).ReadUint32),
		steps(rapid.Uint64(), (*P).WriteUint64, (*P).ReadUint64),
		steps(texts, (*P).WriteString8, (*P).ReadString8),
		steps(rapid.StringMatching(`[a-zé]{0,9}`), (*P).WriteCString, (*P).ReadCString),
		steps(texts, (*P).WriteCharSequence, (*P).ReadCharSequence),
		steps(rapid.Ptr(texts, true), (*P).WriteNullableString, (*P).ReadNullableString),
		steps(rapid.Ptr(texts, true), (*P).WriteNullableCharSequence, (*P).ReadNullableCharSequence),
		steps(slicesOf(rapid.Byte()), (*P).WriteBytes, (*P).ViewBytes),
		steps(slicesOf(rapid.Int8()), parcel.WriteNumbers[int8], parcel.ReadNumbers[int8]),
		steps(slicesOf(texts), (*P).WriteStrings, (*P).ReadStrings),
		steps(slicesOf(points), parcel.WriteParcelables[point], parcel.ReadParcelables[point]),
		steps(rapid.Ptr(points, true), parcel.WriteNullable[point], parcel.ReadNullable[point]),
		steps(rapid.Make[[2][3]byte](), writeMatrix, readMatrix),
		steps(mapsOf(texts, points),
			func(p *P, m map[string]point) { parcel.WriteStringMap(p, m, parcel.Write[point]) },
			func(p *P) map[string]point { return parcel.ReadStringMap(p, parcel.Read[point]) }),
		steps(values(3), (*P).WriteValue, (*P).ReadValue),
		steps(slicesOf(values(2)), (*P).WriteList, (*P).ReadList),
	)
	checkSeeded(t, func(t *rapid.T) {
		script := rapid.SliceOfN(anyStep, 5, 20).Draw(t, "script")
		clean, reused := parcel.New(), dirty()
		for _, s := range script {
			s.write(clean)
			s.write(reused)
		}
		wantEqual(t, reused.Bytes(), clean.Bytes()) // no garbage in filler, and maps in one order
		p := roundTrip(t, reused)
		for range 2 {
			for _, s := range script {
				s.check(t, p)
			}
			must(t, p.EnforceConsumed())
			p.Rewind()
		}
	})
}

func TestOlderAndNewerBodies(t *testing.T) {
	for _, c := range []struct {
		body []int32
		want point
	}{
		{[]int32{4}, point{-1, -1}},
		{[]int32{8, 1}, point{1, -1}},
		{[]int32{12, 1, 2}, point{1, 2}},
		{[]int32{20, 1, 2, 3, 4}, point{1, 2}},
	} {
		p := raw(append(words(c.body...), words(99)...))
		got := point{-1, -1}
		got.ReadParcel(p)
		wantEqual(t, []any{got, p.ReadInt32(), p.EnforceConsumed()}, []any{c.want, int32(99), nil})
	}
}
