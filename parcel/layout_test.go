package parcel_test

import (
	"encoding/hex"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

// The expected words are worked out from Android's format, not recorded from this package.
func TestTaggedLayout(t *testing.T) {
	const java, native, one, two = 0x4c444e42, 0x4c444e44, 0x3f800000, 0x40000000
	text := parcel.CharSequence("a")
	for _, c := range []struct {
		value any
		want  []int32
	}{
		{nil, []int32{-1}},
		{"\U0001F600", []int32{0, 2, -0x21ff27c3, 0}}, // d83d de00
		{int32(5), []int32{1, 5}},
		{map[any]any{int32(2): nil, int32(1): true}, []int32{2, 32, 2, 1, 1, 9, 1, 1, 2, -1}},
		{parcel.Bundle(nil), []int32{3, -1}},
		{parcel.Bundle{}, []int32{3, 0}},
		{parcel.Bundle{"b": int32(7), "a": nil}, []int32{3, 32, java, 2, 1, 'a', -1, 1, 'b', 1, 7}},
		{int16(-2), []int32{5, -2}},
		{int64(-2), []int32{6, -2, -1}},
		{float32(1), []int32{7, one}},
		{2.0, []int32{8, 0, two}},
		{true, []int32{9, 1}},
		{text, []int32{10, 1, 1, 'a'}},
		{[]any{int32(4)}, []int32{11, 12, 1, 1, 4}},
		{[]any(nil), []int32{11, 4, -1}},
		{map[int32]any{9: nil}, []int32{12, 12, 1, 9, -1}},
		{[]byte{1, 2}, []int32{13, 2, 0x0201}},
		{[]string{"a"}, []int32{14, 1, 1, 'a'}},
		{[]*string{nil}, []int32{14, 1, -1}},
		{&token{}, []int32{15, 1, 0, 0, 12}},
		{parcel.ObjectArray{nil}, []int32{17, 8, 1, -1}},
		{[]int32{3}, []int32{18, 1, 3}},
		{[]int64{3}, []int32{19, 1, 3, 0}},
		{int8(-3), []int32{20, -3}},
		{parcel.Serializable{Name: "a", Data: []byte{9}}, []int32{21, 16, 1, 'a', 1, 9}},
		{map[int32]bool{4: true, -4: false}, []int32{22, 2, -4, 0, 4, 1}},
		{[]bool{true}, []int32{23, 1, 1}},
		{[]parcel.CharSequence{text}, []int32{24, 1, 1, 1, 'a'}},
		{[]*parcel.CharSequence{nil, &text}, []int32{24, 2, 1, -1, 1, 1, 'a'}},
		{parcel.PersistableBundle{"a": int32(7), "b": true}, []int32{25, 36, native, 2, 1, 'b', 9, 1, 1, 'a', 1, 7}},
		{parcel.Size{Width: 1, Height: 2}, []int32{26, 1, 2}},
		{parcel.SizeF{Width: 1, Height: 2}, []int32{27, one, two}},
		{[]float64{2}, []int32{28, 1, 0, two}},
		{uint16(0xffff), []int32{29, 0xffff}},
		{[]int16{-1}, []int32{30, 1, -1}},
		{[]uint16{'a'}, []int32{31, 1, 'a'}},
		{[]float32{1}, []int32{32, 1, one}},
	} {
		p := dirty()
		p.WriteValue(c.value)
		wantEqual(t, hex.EncodeToString(p.Bytes()), hex.EncodeToString(words(c.want...)))
		wantEqual(t, p.ReadValue(), c.value)
		must(t, p.EnforceConsumed())
	}
}

func TestPersistableBundleIsOrderedByType(t *testing.T) {
	ordered := []any{
		true, int32(1), int64(1), 1.0, "s", []bool{true}, []int32{1}, []int64{1}, []float64{1}, []string{"s"},
		parcel.PersistableBundle{}, nil,
	}
	b, entries := parcel.PersistableBundle{}, parcel.New()
	for i, v := range ordered {
		key := string(rune('z' - i))
		b[key] = v
		entries.WriteString(key)
		entries.WriteValue(v)
	}
	p := parcel.New()
	parcel.Write(p, b)
	wantEqual(t, p.Bytes()[16:], entries.Bytes())
	wantEqual(t, parcel.Read[parcel.PersistableBundle](p), b)
}

func TestFieldLayout(t *testing.T) {
	var held parcel.Holder
	must(t, held.Set(&point{1, 2}))
	array, err := parcel.NewParcelableArray(&point{1, 2}, nil)
	must(t, err)
	named := []int32{10, 't' | 'e'<<16, 's' | 't'<<16, '.' | 'P'<<16, 'o' | 'i'<<16, 'n' | 't'<<16, 0, 12, 1, 2}
	f := tempFile(t, "")
	for name, c := range map[string]struct {
		write func(*P)
		want  []int32
	}{
		"parcelable":        {func(p *P) { p.WriteParcelable(&point{1, 2}) }, []int32{1, 12, 1, 2}},
		"nil pointer":       {func(p *P) { p.WriteParcelable((*point)(nil)); p.WriteObject((*token)(nil)) }, []int32{0, 0, 0}},
		"nil Bundle":        {func(p *P) { parcel.Write(p, parcel.Bundle(nil)) }, []int32{1, 0}},
		"CharSequence":      {func(p *P) { p.WriteCharSequence("é"); p.WriteNullableCharSequence(nil) }, []int32{1, 1, 2, 0xa9c3, 0}},
		"files":             {func(p *P) { p.WriteFile(f); p.WriteParcelFile(f); p.WriteParcelFile(nil) }, []int32{2, 0, 1, 0, 2, 1, 0}},
		"string map":        {func(p *P) { parcel.WriteStringMap(p, map[string]int32{"b": 2, "a": 1}, (*P).WriteInt32) }, []int32{2, 1, 'a', 1, 1, 'b', 2}},
		"reserved bytes":    {func(p *P) { p.ReserveBytes(5)[0] = 7 }, []int32{5, 7, 0}},
		"empty holder":      {func(p *P) { p.WriteHolder(parcel.Holder{}, parcel.StabilityVINTF) }, []int32{1, 1, 0}},
		"holder":            {func(p *P) { p.WriteHolder(held, parcel.StabilityLocal) }, slices.Concat([]int32{1, 0, 40}, named)},
		"tagged parcelable": {func(p *P) { p.WriteValue(&point{1, 2}) }, slices.Concat([]int32{4, 40}, named)},
		"tagged array":      {func(p *P) { p.WriteValue(array) }, slices.Concat([]int32{16, 48, 2}, named, []int32{-1})},
	} {
		t.Run(name, func(t *testing.T) {
			p := dirty()
			defer p.Release()
			c.write(p)
			must(t, p.Err())
			wantEqual(t, hex.EncodeToString(p.Bytes()), hex.EncodeToString(words(c.want...)))
		})
	}
}

// stored is version 1 of the marshalled form. Such bytes are on people's disks: never change them.
const stored = "4742504c" + "01000000" + "10000000" + "07f1f9cf" + "2a000000" + "020000006800690000000000"

func TestMarshalGolden(t *testing.T) {
	p := parcel.New()
	p.WriteInt32(42)
	p.WriteString("hi")
	b, err := p.MarshalBinary()
	must(t, err)
	wantEqual(t, hex.EncodeToString(b), stored)

	q := dirty()
	q.WriteString("replaced")
	must(t, q.UnmarshalBinary(b))
	clear(b)
	wantEqual(t, []any{q.ReadInt32(), q.ReadString(), q.EnforceConsumed()}, []any{int32(42), "hi", nil})
}

func TestUnmarshalRefusesDamage(t *testing.T) {
	good, err := hex.DecodeString(stored)
	must(t, err)
	p := parcel.New()
	p.WriteInt32(7)
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 0x10
		wantErr(t, p.UnmarshalBinary(flipped), parcel.ErrMalformed)
		wantErr(t, p.UnmarshalBinary(good[:i]), parcel.ErrMalformed)
	}
	wantEqual(t, p.ReadInt32(), int32(7))
	wantErr(t, raw(nil).UnmarshalBinary(good), parcel.ErrReadOnly)
}

func TestMarshalRefusesReferences(t *testing.T) {
	for _, v := range []any{&token{}, tempFile(t, ""), &attachment{Owner: &token{}}} {
		p := parcel.New()
		p.WriteValue(v)
		must(t, p.Err())
		_, err := p.MarshalBinary()
		wantErr(t, err, parcel.ErrInvalidValue)
		p.Release()
	}
}
