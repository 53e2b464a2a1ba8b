package codec

import (
	"bytes"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/parcel"
)

var testTypes = map[string]schema.Definition{
	"Colour": {Kind: schema.Enum, Backing: schema.Int, Enumerators: []schema.Enumerator{
		{Name: "RED", Value: 1}, {Name: "Ok", Value: 2}, {Name: "OK", Value: 3}, {Name: "null", Value: 4},
	}},
	"Point": {Kind: schema.Parcelable, Fields: []schema.Field{{Name: "x", Type: schema.Type{Kind: schema.Int}}}},
}

// typeOf reads "int", "Colour", "int[]" or, for a nullable one, "?String".
func typeOf(text string) schema.Type {
	text, nullable := strings.CutPrefix(text, "?")
	t := schema.Type{Kind: schema.Kind(text), Nullable: nullable}
	if elem, ok := strings.CutSuffix(text, "[]"); ok {
		t.Kind, t.Elem = schema.Array, new(typeOf(elem))
	} else if def, ok := testTypes[text]; ok {
		t.Kind, t.Name = def.Kind, text
	}
	return t
}

// encode returns the request for arguments of the given types, which are named a, b and so on.
func encode(types string, args Arguments) ([]byte, error) {
	var m schema.Method
	for i, text := range strings.Fields(types) {
		m.Args = append(m.Args, schema.Arg{Name: string(rune('a' + i)), Direction: schema.In, Type: typeOf(text)})
	}
	e := encoder{p: parcel.New(), types: testTypes}
	defer e.p.Release()
	err := e.request(m, args)
	return bytes.Clone(e.p.Bytes()), err
}

func TestWordsAreReadByType(t *testing.T) {
	for _, c := range []struct {
		types string
		words Words
		named string // the same call, in the form that leaves no doubt
	}{
		{"String", Words{"hello"}, `{"a": "hello"}`},
		{"String", Words{"1e3"}, `{"a": "1e3"}`},
		{"String", Words{"-007"}, `{"a": "-007"}`},
		{"String", Words{"true"}, `{"a": "true"}`},
		{"String", Words{"null"}, `{"a": "null"}`},
		{"String", Words{""}, `{"a": ""}`},
		{"String", Words{`a "b" \n `}, `{"a": "a \"b\" \\n "}`},
		{"Colour", Words{"RED"}, `{"a": 1}`},
		{"Colour Colour Colour Colour", Words{"red", "OK", "null", "7"}, `[1, 3, 4, 7]`},
		{"long", Words{"1e3"}, `{"a": 1000}`},
		{"long long", Words{"9.007199254740993e15", "-0x8000000000000000"}, `[9007199254740993, -9223372036854775808]`},
		{"int int int int", Words{"010", "1_000", "0b11", "+2500e-2"}, `[10, 1000, 3, 25]`},
		{"byte int", Words{"0xFF", "0x80000000"}, `[-1, -2147483648]`},
		{"double float", Words{"0x10", "-.5"}, `[16, -0.5]`},
		{"boolean boolean", Words{"true", "0"}, `[true, false]`},
		{"boolean", Words{"1"}, `[true]`},
		{"char", Words{"["}, `[91]`},
		{"char char char char", Words{"é", "0x41", `"5"`, "-"}, `[233, 65, 53, 45]`},
		{"?String ?String Point", Words{"null", "", `{"x": 1e1}`}, `[null, "", {"x": 10}]`},
		{"int[]", Words{"[1,2,3]"}, `{"a": [1, 2, 3]}`},
		{"int[]", Words{"[5]"}, `{"a": [5]}`},
		{"int[]", Words{"[]"}, `{"a": []}`},
		{"int[]", Words{"5"}, `{"a": [5]}`},
		{"String[]", Words{"a", "1"}, `{"a": ["a", "1"]}`},
		{"String[]", Words{`["a"]`}, `{"a": ["a"]}`},
		{"int[][]", Words{"[[1, 2]]"}, `{"a": [[1, 2]]}`},
		{"byte[]", Words{"aGk="}, `{"a": [104, 105]}`},
		{"byte[]", Words{"[7]"}, `{"a": [7]}`},
		{"Bundle", Words{`{"k": 1}`}, `{"a": {"k": 1}}`},
		{"Point", Words{`{}`}, `{"a": {"x": 0}}`},

		// These are right as JSON, which therefore decides.
		{"String", Words{`"hello"`}, `{"a": "hello"}`},
		{"String", Words{` ["hello"]`}, `{"a": "hello"}`},
		{"String", Words{`"\ud83d\ude00\\ud800:"`}, `{"a": "😀\\ud800:"}`},
		{"?String", Words{" null"}, `{"a": null}`},
		{"?String", Words{""}, `{"a": null}`},
		{"?Point", Words{"{}"}, `{"a": null}`},
		{"char", Words{"5"}, `{"a": "\u0005"}`},
		{"int[]", Words{"[[1]]"}, `{"a": [1]}`},
		{"int[][]", Words{"[[]]"}, `{"a": []}`},
		{"?int[]", Words{"[null]"}, `{"a": null}`},
		{"byte[]", Words{`["aGk="]`}, `{"a": [104, 105]}`},
		{"List", Words{"[[1]]"}, `{"a": [1]}`},
		{"Bundle", Words{`{"a": {"a": {"a": 1}, "A": 2}}`}, `[{"A": 2, "a": {"a": 1}}]`},
	} {
		got, err := encode(c.types, c.words)
		want, wantErr := encode(c.types, JSON(c.named))
		if err != nil || wantErr != nil || !bytes.Equal(got, want) {
			t.Errorf("%s %q: got %x, %v; want %x, %v", c.types, c.words, got, err, want, wantErr)
		}
	}
}

func TestNothingIsLostSilently(t *testing.T) {
	for _, c := range []struct {
		types string
		words Words
		want  string
	}{
		{"long", Words{"1e-3"}, "want an integer"},
		{"long", Words{"1.0000000000000000001"}, "want an integer"},
		{"long", Words{"1e19"}, "want an integer"},
		{"long", Words{"1e999999999"}, "want an integer"},
		{"long", Words{"4/2"}, "want an integer"},
		{"byte", Words{"0x100"}, "from -128 to 127"},
		{"byte", Words{"-0xff"}, "from -128 to 127"},
		{"float", Words{"1e-60"}, "fits a 32-bit float"},
		{"Colour", Words{"ok"}, "one of RED"},
		{"boolean", Words{"2"}, "true or false"},
		{"char int", Words{"5", "5"}, `write '"5"' or 0x5`},
		{"byte[]", Words{"1234"}, "base64 or an array"},
		{"String", Words{"\xff"}, "not UTF-8"},
		{"String", Words{`"\ud800"`}, "half a surrogate pair"},
		{"String", Words{`"\udc00\ud800"`}, "half a surrogate pair"},
		{"String", Words{"it's", "me"}, `write 'it'\''s me'`},
		{"String", Words{"[draft]"}, `write '"[draft]"'`},
		{"String", Words{`{"b": "x"}`}, `write '"{\"b\": \"x\"}"'`},
		{"String int", Words{"[1]", "1"}, `write '"[1]"'`},
		{"String int", Words{"-", "1"}, `write '"-"'`},
		{"String int", Words{"x"}, "got 1 arguments, want 2"},
		{"", Words{"x"}, "got 1 arguments, want 0"},
		{"Bundle", Words{`{"b": {}}`}, `write '[{"b": {}}]'`},
		{"int", Words{`{"a": 1, "a": 2}`}, `"a" is given twice`},
		{"int", Words{`{"a": 1, "\u0061": 1}`}, `"a" is given twice`},
		{"int", Words{`{"a": 1, "A": 2}`}, `no argument "A"`},
		{"Point", Words{`{"x": 1, "X": 2}`}, `no field "X"`},
		{"int Bundle", Words{"1", `{"k": [{"n": 1, "m": {}, "n": 2}]}`}, `"n" is given twice`},
	} {
		if _, err := encode(c.types, c.words); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %q: got %v, want %s", c.types, c.words, err, c.want)
		}
	}
}
