package parcel_test

import (
	"errors"
	"testing"
	"time"

	"github.com/gobinder/gobinder/parcel"
)

func get(t *testing.T, h parcel.Holder, v parcel.Named) {
	t.Helper()
	ok, err := h.Get(v)
	wantEqual(t, []any{ok, err}, []any{true, nil})
}

func TestHolderForwardsItsOwnReferences(t *testing.T) {
	withoutGC(t)
	outerFile, innerFile, private := tempFile(t, "o"), tempFile(t, "i"), tempFile(t, "")
	var inner, outer parcel.Holder
	must(t, inner.Set(&attachment{Owner: &token{"inner"}, File: innerFile}))
	must(t, outer.Set(&attachment{&token{"outer"}, outerFile, inner}))
	must(t, inner.Close())

	// Each hop has a different number of references of its own, before and after the holder.
	for _, others := range []int{2, 3, 1, 0} {
		p := parcel.New()
		writeOthers := func() {
			for range others {
				p.WriteObject(&token{"private"})
				p.WriteFile(private)
			}
		}
		writeOthers()
		start := p.Len()
		p.WriteHolder(outer, parcel.StabilityLocal)
		writeOthers()
		must(t, outer.Close())
		wantEqual(t, []int{len(p.Contents().Objects), len(p.Contents().FDs)}, []int{2*others + 2, 2*others + 2})
		p = roundTrip(t, p)
		for range start / 4 {
			p.ReadInt32()
		}
		outer = p.ReadHolder(parcel.StabilityLocal)
		must(t, p.Err())
		p.Release()
	}

	var a, again, b attachment
	get(t, outer, &a)
	get(t, outer, &again)
	get(t, a.Inner, &b)
	wantEqual(t, []any{a.Owner, b.Owner}, []any{&token{"outer"}, &token{"inner"}})
	must(t, errors.Join(outer.Close(), outer.Close(), a.Inner.Close(), again.Inner.Close(), again.File.Close()))
	wantEqual(t, nextText(t, a.File, 1)+nextText(t, b.File, 1), "oi")
	must(t, errors.Join(a.File.Close(), b.File.Close()))
	wantEqual(t, []int{openFDs(t, outerFile), openFDs(t, innerFile), openFDs(t, private)}, []int{1, 1, 1})
}

func TestHolderTypes(t *testing.T) {
	var h parcel.Holder
	v := &point{1, 2}
	must(t, h.Set(v))
	v.X = 9
	get(t, h, v)
	wantEqual(t, []any{h.Name(), *v}, []any{"test.Point", point{1, 2}})
	_, err := h.Get(&node{})
	wantErr(t, err, parcel.ErrWrongType)

	must(t, h.Set(nil))
	ok, err := h.Get(v)
	wantEqual(t, []any{h.Name(), ok, err}, []any{"", false, nil})
}

func TestHoldersCannotEvadeTheNestingLimit(t *testing.T) {
	var h parcel.Holder
	for range parcel.MaxDepth + 1 {
		must(t, h.Set(&attachment{Inner: h}))
	}
	for range parcel.MaxDepth {
		var a attachment
		get(t, h, &a)
		h = a.Inner
	}
	_, err := h.Get(&attachment{})
	wantErr(t, err, parcel.ErrMalformed)
}

func TestBundleForwardsWhatItCannotDecode(t *testing.T) {
	withoutGC(t)
	f, when := tempFile(t, "ab"), time.Unix(1e9, 0).UTC()
	array, err := parcel.NewParcelableArray(&point{3, 4}, nil, &attachment{Owner: &token{"array"}})
	must(t, err)
	b := parcel.Bundle{
		"array": array, "file": f, "point": &point{1, 2}, "when": when,
		"deep": []any{map[string]any{"key": &attachment{Owner: &token{"deep"}, File: f}}},
	}
	var sent [][]byte
	for range 3 {
		checkDecodingGetters(t, b, when)
		p := parcel.New()
		p.WriteBundle(b)
		sent = append(sent, p.Bytes())
		must(t, b.Close())
		p = roundTrip(t, p)
		b = p.ReadBundle()
		must(t, p.EnforceConsumed())
		p.Release()
	}
	wantEqual(t, sent[2], sent[0])

	elements, err := b["array"].(parcel.ParcelableArray).Decode(func(name string) parcel.Named {
		return map[string]parcel.Named{"test.Point": &point{}, "test.Attachment": &attachment{}}[name]
	})
	must(t, err)
	wantEqual(t, elements, []parcel.Named{&point{3, 4}, nil, &attachment{Owner: &token{"array"}}})
	_, err = array.Decode(func(string) parcel.Named { return nil })
	wantErr(t, err, parcel.ErrWrongType)

	var a attachment
	get(t, b["deep"].([]any)[0].(map[any]any)["key"].(parcel.Holder), &a)
	wantEqual(t, []any{a.Owner, nextText(t, a.File, 2)}, []any{&token{"deep"}, "ab"})
	must(t, errors.Join(a.File.Close(), b.Close()))
	wantEqual(t, openFDs(t, f), 1)
}

// checkDecodingGetters holds for a Bundle both before and after it has travelled.
func checkDecodingGetters(t *testing.T, b parcel.Bundle, when time.Time) {
	t.Helper()
	var v point
	ok, err := b.Parcelable("point", &v)
	wantEqual(t, []any{ok, err, v}, []any{true, nil, point{1, 2}})
	ok, err = b.Parcelable("absent", &v)
	wantEqual(t, []any{ok, err}, []any{false, nil})
	_, err = b.Parcelable("when", &v)
	wantErr(t, err, parcel.ErrWrongType)

	var got time.Time
	ok, err = b.Serializable("when", &got)
	wantEqual(t, []any{ok, err, got}, []any{true, nil, when})
	_, err = b.Serializable("point", &got)
	wantErr(t, err, parcel.ErrWrongType)

	f, err := b.File("file")
	must(t, err)
	must(t, f.Close())
	_, err = b.File("point")
	wantErr(t, err, parcel.ErrWrongType)
}

func TestBundleGetters(t *testing.T) {
	sent := parcel.Bundle{
		"bool": true, "int32": int32(1), "int": 2, "float32": float32(3), "float64": 4.0, "string": "s",
		"text": parcel.CharSequence("t"), "strings": []string{"a"}, "bytes": []byte{5}, "bundle": parcel.Bundle{},
	}
	p := parcel.New()
	p.WriteParcelable(&sent)
	found := func(v any, ok bool) any {
		if !ok {
			return nil
		}
		return v
	}
	for _, b := range []parcel.Bundle{sent, parcel.Read[parcel.Bundle](p)} {
		wantEqual(t, []any{
			found(b.Bool("bool")), found(b.Int32("int32")), found(b.Int64("int")), found(b.Float32("float32")),
			found(b.Float64("float64")), found(b.String("string")), found(b.String("text")), found(b.Strings("strings")),
			found(b.Bytes("bytes")), found(b.Bundle("bundle")), found(b.Int32("string")), found(b.Bool("absent")),
		}, []any{true, int32(1), int64(2), float32(3), 4.0, "s", "t", []string{"a"}, []byte{5}, parcel.Bundle{}, nil, nil})
	}
}

func TestSerializable(t *testing.T) {
	when := time.Unix(1e9, 5).UTC()
	p := parcel.New()
	p.WriteSerializable(&when)
	p.WriteSerializable((*time.Time)(nil))
	p.WriteSerializable(parcel.Serializable{Name: "junk", Data: []byte{0xff}})
	wantEqual(t, p.ReadString(), "time.Time")
	p.Rewind()
	var got time.Time
	wantEqual(t, []any{p.ReadSerializable(&got), p.ReadSerializable(&got), p.Err()}, []any{true, false, nil})
	wantEqual(t, []any{got, p.ReadSerializable(&got)}, []any{when, false})
	wantErr(t, p.Err(), parcel.ErrMalformed)

	p.Reset()
	p.WriteSerializable(when.In(time.FixedZone("too far", 1<<30)))
	wantErr(t, p.Err(), parcel.ErrInvalidValue)
}
