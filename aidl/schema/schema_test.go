package schema_test

import (
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
)

func ExampleParse() {
	in, err := schema.Parse(`{"name": "demo.IStats", "descriptor": "demo.IStats", "methods": [
		{"name": "mean", "code": 1, "result": {"kind": "double"}, "args": [
			{"name": "values", "direction": "in", "type": {"kind": "array", "elem": {"kind": "int"}}}]}]}`)
	if err != nil {
		log.Fatal(err)
	}
	for _, m := range in.Methods {
		fmt.Println(m.Code, m)
	}
	// Output: 1 double mean(in int[] values)
}

func TestParseRefusesBrokenDescriptions(t *testing.T) {
	returning := func(typ string) string {
		return `{"descriptor":"a.I","methods":[{"name":"f","result":` + typ + `}]}`
	}
	deep := strings.Repeat(`{"kind":"List","elem":`, 40) + `{"kind":"int"}` + strings.Repeat("}", 40)
	for _, c := range []struct{ description, want string }{
		{``, "unexpected end"},
		{`{}`, "no descriptor"},
		{returning(`{"kind":"short"}`), `unknown kind "short"`},
		{returning(`{"kind":"array"}`), "no element type"},
		{returning(`{"kind":"int","elem":{"kind":"int"}}`), "has an element type"},
		{returning(`{"kind":"enum","name":"a.E"}`), `enum "a.E" is not defined`},
		{returning(`{"kind":"array","size":2048,"elem":{"kind":"array","size":2048,"elem":{"kind":"int"}}}`), "size is 2048, want 0 to 512"},
		{returning(deep), "more than 32 deep"},
		{`{"descriptor":"a.I","methods":[{"name":"f","args":[{"name":"x","direction":"up"}]}]}`, `direction is "up"`},
		{`{"descriptor":"a.I","types":{"a.E":{"kind":"enum","backing":"float"}}}`, `backing type is "float"`},
		{`{"descriptor":"a.I","types":{"a.U":{"kind":"union"}}}`, "no fields"},
	} {
		if _, err := schema.Parse(c.description); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("Parse(%s) = %v, want %q", c.description, err, c.want)
		}
	}
}

func TestTypeString(t *testing.T) {
	row := schema.Type{Kind: schema.Array, Size: 3, Elem: &schema.Type{Kind: schema.Enum, Name: "a.E"}}
	typ := schema.Type{Kind: schema.Map, Nullable: true, Elem: &schema.Type{Kind: schema.Array, Size: 2, Elem: &row}}
	if got, want := typ.String(), "@nullable Map<String, a.E[2][3]>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
