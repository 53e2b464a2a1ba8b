package codec

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/parcel"
)

func TestGoTypes(t *testing.T) {
	keyed := func(key string) schema.Type {
		return schema.Type{Kind: schema.Map, Key: new(typeOf(key)), Elem: new(typeOf("uint16"))}
	}
	for _, c := range []struct {
		typ        schema.Type
		word, want string // want is empty for a mistake
	}{
		{typeOf("uint64"), "0xffffffffffffffff", "18446744073709551615"},
		{typeOf("uint8[]"), "[200]", "[200]"},
		{typeOf("uint8"), "256", ""},
		{typeOf("uint32"), "-1", ""},
		{typeOf("Duration"), "90s", `"1m30s"`},
		{typeOf("Duration"), "5", ""},
		{typeOf("Time"), "2030-01-31T09:00:00.5+02:00", `"2030-01-31T09:00:00.5+02:00"`},
		{typeOf("?Time"), "null", "null"},
		{typeOf("?binary"), "AQI=", `"AQI="`},
		{keyed("Colour"), `{"red": 65}`, `{"RED":65}`},
		{keyed("int"), `{"1": 1, "0x1": 2}`, ""},
	} {
		p := parcel.New()
		v, err := fromWord(c.typ, c.word)
		if err == nil {
			err = (&encoder{p: p, types: testTypes}).value(c.typ, v)
		}
		var got bytes.Buffer
		if err == nil {
			var text []byte
			text, err = (&decoder{p: p, types: testTypes}).document(c.typ)
			_ = json.Compact(&got, text) // a failure leaves got wrong
		}
		if got.String() != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%s %s: got %s, %v, want %s", c.typ, c.word, &got, err, c.want)
		}
		p.Release()
	}
}
