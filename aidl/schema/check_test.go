package schema_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
)

// pair is a proxy's description and its object's.
type pair [2]string

func (p pair) InterfaceDescriptions(context.Context) (string, string, error) { return p[0], p[1], nil }

const lamp = `{"name":"ILamp","descriptor":"ILamp","methods":[
{"name":"on","code":1},
{"name":"dim","code":2,"args":[{"name":"to","direction":"in","type":{"kind":"parcelable","name":"Level"}}]}],
"constants":[{"name":"MAKER","type":{"kind":"String"},"value":"a"}],
"types":{"Level":{"kind":"parcelable","fields":[{"name":"percent","type":{"kind":"int"}},
{"name":"next","type":{"kind":"parcelable","name":"Level","nullable":true}}]}}}`

func TestCheck(t *testing.T) {
	for _, c := range [][3]string{
		{`"value":"a"`, `"value":"\u0061"`, ""},
		{`"code":1},`, `"code":1},{"name":"off","code":3},`, ""},
		{`"nullable":true}}`, `"nullable":true}},{"name":"more","type":{"kind":"long"}}`, ""},
		{`"in","type":{"kind":"parcelable"`, `"in","type":{"kind":"opaque"`, ""},
		{`"code":1},`, `"code":3},{"name":"hang","code":1},`, "method on: code "},
		{`"dim"`, `"hang\u001b"`, `has code 2, which means`},
		{`"code":1`, `"code":1,"oneway":true`, "method on"},
		{`"kind":"int"`, `"kind":"long"`, "method dim: Level.percent"},
		{`"descriptor":"ILamp"`, `"descriptor":"IFan"`, "the descriptor"},
		{`"value":"a"`, `"value":"b"`, "constant MAKER"},
	} {
		other := strings.Replace(lamp, c[0], c[1], 1)
		for _, p := range []pair{{lamp, other}, {other, lamp}} {
			err := schema.Check(t.Context(), p)
			if c[2] == "" && err == nil && other != lamp {
				continue
			}
			if text := fmt.Sprint(err); c[2] == "" || !errors.Is(err, schema.ErrMismatch) || !strings.Contains(text, c[2]) || strings.Contains(text, "\x1b") {
				t.Errorf("with %s: got %v, want %q", c[1], err, c[2])
			}
		}
	}
	if err := schema.Check(t.Context(), pair{lamp, ""}); !errors.Is(err, schema.ErrNoDescription) {
		t.Errorf("with no description: %v", err)
	}
}
