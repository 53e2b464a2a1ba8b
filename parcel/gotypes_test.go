package parcel_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/parcel"
)

type (
	color  int32
	label  string
	labels []parcel.CharSequence
	ratio  float32
	toggle bool
	stamp  time.Time
	tree   []tree
	ring   *ring
)

// level is an integer that encodes itself, and refuses to be negative.
type level int32

var errLevel = errors.New("no such level")

func (l level) MarshalBinary() ([]byte, error) {
	if l < 0 {
		return nil, errLevel
	}
	return make([]byte, l), nil
}

func (l *level) UnmarshalBinary(b []byte) error {
	*l = level(len(b))
	return nil
}

// A goValue is a value of Go's, and the value of Android's whose bytes it must have.
type goValue struct {
	value, android any
	lookup         func(parcel.Bundle) (any, bool)
}

func lookup[T any](b parcel.Bundle) (any, bool) { return parcel.Lookup[T](b, "k") }

func travels[T any](value T, android any) goValue { return goValue{value, android, lookup[T]} }

var (
	noon      = time.Date(2024, 2, 29, 12, 0, 0, 1, time.UTC)
	address   = netip.MustParseAddr("192.0.2.1")
	link      = url.URL{Scheme: "content", Host: "books"}
	maxUint64 = parcel.Serializable{Name: "uint64", Data: words(-1, -1)}
)

var goValues = []goValue{
	travels(math.MinInt, int64(math.MinInt)),
	travels(uint8(200), int32(200)),
	travels(uint32(math.MaxUint32), int64(math.MaxUint32)),
	travels(uint(7), int64(7)),
	travels(uint64(math.MaxInt64), int64(math.MaxInt64)),
	travels(uint64(math.MaxUint64), maxUint64),
	travels(uint(math.MaxUint), maxUint64),
	travels(-time.Second, int64(-1e9)),
	travels(fs.ModeDir, int64(1<<31)),
	travels(color(-3), int32(-3)),
	travels(label("a"), "a"),
	travels(ratio(0.5), float32(0.5)),
	travels(toggle(true), true),
	travels(new(5), int64(5)),
	travels(noon, noon),
	travels(&noon, noon),
	travels(stamp(noon), noon),
	travels(address, address),
	travels(link, &link),
	travels(level(2), level(2)),
	travels(point{1, 2}, &point{1, 2}),
	travels([]int{-1, math.MaxInt}, []int64{-1, math.MaxInt}),
	travels([]int{}, []int64{}),
	travels([]int(nil), []int64(nil)),
	travels([]int8{-1, 1}, []byte{255, 1}),
	travels([]uint32{math.MaxUint32}, []int64{math.MaxUint32}),
	travels([]uint64{1}, []int64{1}),
	travels([]uint64{1, math.MaxUint64}, []any{int64(1), maxUint64}),
	travels([]time.Duration{1}, []int64{1}),
	travels([]color{1}, []int32{1}),
	travels([]label{"a"}, []string{"a"}),
	travels(labels{"a"}, []parcel.CharSequence{"a"}),
	travels([]ratio{1}, []float32{1}),
	travels([]toggle{true}, []bool{true}),
	travels([]level{1}, []any{level(1)}),
	travels([]*string{new("a")}, []string{"a"}),
	travels([]*int{nil, new(1)}, []any{nil, int64(1)}),
	travels([]time.Time{{}, noon}, []any{time.Time{}, noon}),
	travels([]point{{1, 2}}, []any{&point{1, 2}}),
	travels([]*point{nil, {1, 2}}, []any{nil, &point{1, 2}}),
	travels([]parcel.Bundle{{"a": true}}, []any{parcel.Bundle{"a": true}}),
	travels([][]int{{1}, nil}, []any{[]int64{1}, []int64(nil)}),
	travels([2]byte{1, 200}, []byte{1, 200}),
	travels([2]float64{1, 2}, []float64{1, 2}),
	travels(net.IP{192, 0, 2, 1}, []byte{192, 0, 2, 1}),
	travels(tree{{}, {{}}}, []any{[]any{}, []any{[]any{}}}),
	travels(map[string]string{"b": "1", "a": ""}, map[any]any{"a": "", "b": "1"}),
	travels(map[string]string(nil), map[any]any(nil)),
	travels(map[string]any{"a": nil, "b": true}, map[any]any{"a": nil, "b": true}),
	travels(url.Values{"q": {"a"}}, map[any]any{"q": []string{"a"}}),
	travels(map[label]time.Duration{"a": 1}, map[any]any{"a": int64(1)}),
	travels(map[int32]string{-1: "a"}, map[int32]any{-1: "a"}),
	travels(map[color]toggle{1: true}, map[int32]bool{1: true}),
	travels(map[int]string{1 << 40: "a"}, map[any]any{int64(1 << 40): "a"}),
	travels(map[uint8]int16{200: -1}, map[any]any{int32(200): int16(-1)}),
	travels(map[uint64]bool{math.MaxUint64: true}, map[any]any{uint64(math.MaxUint64): true}),
}

func valueBytes(t *testing.T, v any) []byte {
	p := parcel.New()
	p.WriteValue(v)
	must(t, p.Err())
	return p.Bytes()
}

// bundles returns a Bundle with v as it is before a call, after one, and after being passed on.
func bundles(t *testing.T, v any) []parcel.Bundle {
	all := []parcel.Bundle{{"k": v}}
	for i := range 2 {
		p := raw(valueBytes(t, all[i]))
		b, _ := p.ReadValue().(parcel.Bundle)
		must(t, p.EnforceConsumed())
		all = append(all, b)
	}
	return all
}

func TestGoValuesHaveAndroidsBytesAndComeBack(t *testing.T) {
	for _, c := range goValues {
		t.Run(fmt.Sprintf("%T", c.value), func(t *testing.T) {
			wantEqual(t, valueBytes(t, c.value), valueBytes(t, c.android))
			for _, b := range bundles(t, c.value) {
				got, ok := c.lookup(b)
				wantEqual(t, []any{got, ok}, []any{c.value, true})
			}
		})
	}
}

func TestLookupLosesNothing(t *testing.T) {
	for _, c := range []struct {
		stored any
		lookup func(parcel.Bundle) (any, bool)
	}{
		{nil, lookup[*int]},
		{-1, lookup[uint64]},
		{256, lookup[uint8]},
		{uint64(1 << 63), lookup[int]},
		{uint64(1 << 63), lookup[int64]},
		{uint64(1 << 63), lookup[time.Duration]},
		{int64(1 << 32), lookup[color]},
		{1.5, lookup[int]},
		{0.1, lookup[ratio]},
		{65, lookup[label]},
		{level(1), lookup[int]},
		{int32(1), lookup[level]},
		{address, lookup[level]},
		{address, lookup[time.Time]},
		{parcel.Serializable{Name: "time.Time", Data: []byte{1, 9: 0xff, 14: 0}}, lookup[time.Time]},
		{&point{}, lookup[node]},
		{[]int{1, -1}, lookup[[]uint]},
		{[]int8{-1}, lookup[[]int]},
		{[]int{1}, lookup[[2]int]},
		{[]any{1, nil}, lookup[[]int]},
		{map[any]any{int32(1): 1, int64(1): 2}, lookup[map[int]int]},
		{map[any]any{"a": 1, parcel.CharSequence("a"): 2}, lookup[map[label]int]},
		// Android's types stay apart, so that trying one getter after another tells which is there.
		{int32(1), lookup[int64]},
		{int64(1), lookup[int32]},
		{int32(1), lookup[uint16]},
		{[]any{"a"}, lookup[[]string]},
		{map[string]any{}, lookup[parcel.Bundle]},
	} {
		for _, b := range bundles(t, c.stored) {
			if got, ok := c.lookup(b); ok {
				t.Errorf("the %T %[1]v passed for the %T %[2]v", c.stored, got)
			}
		}
	}
}

func TestGettersOfGoValues(t *testing.T) {
	both := func(v any, ok bool) []any { return []any{v, ok} }
	stored := parcel.Bundle{"int": int32(-1), "large": uint64(1 << 63), "time": noon, "wait": time.Hour, "link": link, "at": point{1, 2}}
	for _, outer := range bundles(t, stored) {
		b, _ := outer.Bundle("k")
		wantEqual(t, both(b.Int("int")), both(-1, true))
		wantEqual(t, both(b.Uint64("int")), both(uint64(0), false))
		wantEqual(t, both(b.Uint64("large")), both(uint64(1<<63), true))
		wantEqual(t, both(b.Time("time")), both(noon, true))
		wantEqual(t, both(b.Duration("wait")), both(time.Hour, true))
		var (
			u  url.URL
			at point
		)
		_, err := b.Serializable("link", &u)
		must(t, err)
		_, err = b.Parcelable("at", &at)
		wantEqual(t, []any{u, at, err}, []any{link, point{1, 2}, nil})
	}
}

func TestPersistableBundleTakesWhatTravelsAsItsTypes(t *testing.T) {
	wantEqual(t, valueBytes(t, parcel.PersistableBundle{"a": []int{1}, "b": time.Duration(2), "c": uint8(3)}),
		valueBytes(t, parcel.PersistableBundle{"a": []int64{1}, "b": int64(2), "c": int32(3)}))
}

func TestGoValuesThatCannotTravel(t *testing.T) {
	loop, circle := make(tree, 1), new(ring)
	loop[0], *circle = loop, circle
	for text, v := range map[string]any{
		"chan int has no tag":  []chan int{nil},
		"struct {} has no tag": map[string]struct{}{"a": {}},
		"ring has no tag":      circle,
		"nested more":          loop,
		"repeats the key":      map[any]any{1: "a", uint(1): "b"},
		"cannot be the key":    map[time.Time]int{noon: 1},
		"no such level":        []level{-1},
		"hold the uint64":      parcel.PersistableBundle{"a": uint64(1 << 63)},
		"hold the time.Time":   parcel.PersistableBundle{"a": noon},
	} {
		p := parcel.New()
		p.WriteValue(v)
		if err := p.Err(); !errors.Is(err, parcel.ErrInvalidValue) || !strings.Contains(err.Error(), text) {
			t.Errorf("a %T: got %v, want ErrInvalidValue with %q", v, err, text)
		}
	}
	_, ok := lookup[[]tree](parcel.Bundle{"k": []any{[]any{1}}})
	wantEqual(t, ok, false)
	cycle := []any{nil}
	cycle[0] = cycle
	_, ok = lookup[tree](parcel.Bundle{"k": cycle})
	wantEqual(t, ok, false)
}

func TestTimesKeepInstantAndOffset(t *testing.T) {
	in := func(offset int) time.Time { return noon.In(time.FixedZone("named", offset)) }
	for _, want := range []time.Time{
		{}, time.Now(), time.Unix(0, 0), time.Unix(-1, 999_999_999), time.Unix(math.MaxInt64, 1), time.Unix(math.MinInt64, 0),
		time.Date(1e9, 1, 1, 0, 0, 0, 0, time.UTC), in(19800), in(-17762), in(-30), in(-60), in(1 << 40),
	} {
		p := parcel.New()
		p.WriteTime(want)
		p.WriteNullableTime(&want)
		bundled, _ := bundles(t, want)[2].Time("k")
		for i, got := range []time.Time{p.ReadTime(), *p.ReadNullableTime(), bundled} {
			_, offset := want.Zone()
			if offset == 1<<40 || offset == -60 && i == 2 { // which the encoding cannot hold
				offset = 0
			}
			name, gotOffset := got.Zone()
			if !got.Equal(want) || gotOffset != offset || name == "named" || got != got.Round(0) ||
				offset == 0 && got != want.Round(0).UTC() {
				t.Errorf("form %d: sent %v, got %v", i, want, got)
			}
		}
		must(t, p.EnforceConsumed())
	}
}

func readSchedule(p *P) map[uint8]time.Duration {
	return parcel.ReadMapOf(p, (*P).ReadUint8, (*P).ReadDuration)
}

func TestUntaggedGoValues(t *testing.T) {
	at, schedule := time.Unix(-2, 3).In(time.FixedZone("", 61)), map[uint8]time.Duration{200: -1, 1: 2}
	p := dirty()
	p.WriteTime(at)
	p.WriteNullableTime(nil)
	p.WriteUint16(math.MaxUint16)
	parcel.WriteMapOf(p, schedule, (*P).WriteUint8, (*P).WriteDuration)
	parcel.WriteSlice(p, []level{0, 4}, parcel.WriteBinary[level])
	parcel.WriteNullableBinary[url.URL](p, nil)
	wantEqual(t, p.Bytes(), words(1, -2, -1, 3, 61, 0, 0xffff, 2, 1, 2, 0, 200, -1, -1, 2, 0, 4, 0, -1))
	wantEqual(t,
		[]any{p.ReadTime(), p.ReadNullableTime(), p.ReadUint16(), readSchedule(p), parcel.ReadSlice(p, parcel.ReadBinary[level]), parcel.ReadNullableBinary[url.URL](p)},
		[]any{at, (*time.Time)(nil), uint16(math.MaxUint16), schedule, []level{0, 4}, (*url.URL)(nil)})
	must(t, p.EnforceConsumed())

	parcel.WriteBinary(p, level(-1))
	wantErr(t, p.Err(), parcel.ErrInvalidValue)
	wantErr(t, p.Err(), errLevel)
}

func TestMalformedGoValues(t *testing.T) {
	for _, c := range []struct {
		text string
		read func(*P)
		data []int32
	}{
		{"is 256, the range is 0 to 255", reader((*P).ReadUint8), []int32{256}},
		{"is -1, the range is 0 to 65535", reader((*P).ReadUint16), []int32{-1}},
		{"1000000000 nanoseconds", reader((*P).ReadTime), []int32{1, 0, 0, 1e9, 0}},
		{"a time is required", reader((*P).ReadTime), []int32{0}},
		{"is required", reader(parcel.ReadBinary[level]), []int32{-1}},
		{"unmarshal netip.Addr", reader(parcel.ReadBinary[netip.Addr]), []int32{1, 0}},
		{`repeats the key "uint8 7"`, reader(readSchedule), []int32{2, 7, 0, 0, 7, 0, 0}},
		{`repeats the key "int32 7"`, readValue, []int32{12, 20, 2, 7, -1, 7, -1}},
		{`repeats the key "string a"`, reader((*P).ReadBundle), []int32{28, 0x4c444e42, 2, 1, 'a', -1, 1, 'a', -1}},
	} {
		p := raw(words(c.data...))
		c.read(p)
		if err := p.Err(); !errors.Is(err, parcel.ErrMalformed) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("reading %v: got %v, want ErrMalformed with %q", c.data, err, c.text)
		}
	}
}
