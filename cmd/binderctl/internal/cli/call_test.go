package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
)

const fullRecord = `{
	"flag": true, "tiny": -128, "letter": "é", "whole": 2147483647, "big": -9223372036854775807,
	"single": 0.3, "real": "NaN", "text": "<a>\u0000😀", "styled": "plain", "suit": "CLUBS", "mass": "SUN",
	"point": {"x": 1, "y": 2}, "shape": {"corner": {"x": 3, "y": 4}}, "data": "AP8Q", "triple": "AQID",
	"suits": ["SPADES", 5], "flags": [true, false], "letters": ["a", 55296], "bigs": [9007199254740993],
	"grid": [[1, 2], [3, 4]], "points": [{"x": 5, "y": 6}], "places": {"home": {"x": 7, "y": 8}},
	"rawList": [1, "two", null, {"k": [1.5, 2]}], "rawMap": {"k": [true, "mixed"]},
	"bundle": {"big": 9223372036854775807, "inner": {"names": ["a"]}, "none": []},
	"persistable": {"inner": {"n": [1, 4294967296]}, "none": []}, "extension": null,
	"maybeText": "", "maybeStyled": "s", "maybeTexts": ["a", null], "maybePair": [1, 2],
	"maybePoint": {"x": 0, "y": 0}, "maybePlaces": {"nowhere": null}, "maybeBundle": {},
	"maybeObject": null, "maybeFile": null}`

const defaultRecord = `{
	"flag": false, "tiny": 0, "letter": "z", "whole": -4, "big": 0,
	"single": 0.1, "real": 0, "text": "unset", "styled": "", "suit": "SPADES", "mass": 0,
	"point": {"x": 0, "y": 7}, "shape": {"radius": 3}, "data": "", "triple": "AAAA",
	"suits": [], "flags": [], "letters": [], "bigs": [1, 2],
	"grid": [[0, 0], [0, 0]], "points": [], "places": {}, "rawList": [], "rawMap": {},
	"bundle": {}, "persistable": {}, "extension": null,
	"maybeText": null, "maybeStyled": null, "maybeTexts": null, "maybePair": null,
	"maybePoint": null, "maybePlaces": null, "maybeBundle": null, "maybeObject": null, "maybeFile": null}`

func TestCallByName(t *testing.T) {
	sh, _, server := newSystem(t)
	for _, c := range []struct{ method, args, want string }{
		{"echo", `{"record": ` + fullRecord + `}`, fullRecord},
		{"echo", fullRecord, fullRecord},
		{"echo", `[{}]`, defaultRecord},
		{"echo", defaultRecord, defaultRecord},
		{"add", `[9007199254740992, 1]`, `9007199254740993`},
		{"add", `{"b": -1, "a": "9223372036854775807"}`, `9223372036854775806`},
		{"echoChain", `{"value": 1, "next": {"value": 2}}`, `{"value": 1, "next": {"value": 2, "next": null}}`},
		{"fill", `[3, ["a"]]`, `{"result": 2, "out": {"origin": {"x": 5, "y": 7}, "squares": [0, 1, 4], "words": ["a", "more"]}}`},
		{"same", `[{"service": "sample"}]`, `{"@object": "gobinder.sample.ISample"}`},
		{"spell", fullRecord, `"-128 233 -9223372036854775807 0.3 CLUBS SUN {corner: {3 4}} [0 255 16] [SPADES SampleSuit(5)] ` +
			`[[1 2] [3 4]] [int32 string <nil> map[interface {}]interface {}]\n"`},
		{"spell", `{"data": [-1, 255], "rawList": [{"@long": 1}, {"@byte": 1}, {"@short": [1]}, {"@float": 1}, {"@char": "c"},
			{"@bytes": "AA=="}, {"@byte": [1]}, 2147483648, 1.0, [1, 2147483648], ["a"], [true]]}`,
			`"0 122 0 0.1 SPADES SampleMass(0) {radius: 3} [255 255] [] [[0 0] [0 0]] ` +
				`[int64 int8 []int16 float32 uint16 []uint8 []uint8 int64 float64 []int64 []string []bool]\n"`},
	} {
		wantJSON(t, sh.ok("call", "sample", c.method, c.args), c.want)
	}

	wantJSON(t, sh.ok("call", "sample", "add", "[1, 2]", "--json"), `{"result": 3}`)
	piped := sh
	piped.stdin = "\ufeff[2,\r\n3]\n"
	wantJSON(t, piped.ok("call", "sample", "add", "-"), `5`)

	if out := sh.ok("call", "sample", "note", `"oneway"`); out != "" || server.Next() != "oneway" {
		t.Errorf("a oneway call printed %q, or did not arrive", out)
	}
	wantJSON(t, sh.ok("call", "sample", "note", `"again"`, "--json"), `{}`)
}

func TestResultsThatJSONCanOnlyName(t *testing.T) {
	sh, _, _ := newSystem(t)
	record := decode[map[string]map[string]json.RawMessage](sh, "call", "sample", "populated")["result"]
	for field, want := range map[string]string{
		"suit": `9`, "letter": `55296`, "real": `"-Infinity"`, "rawMap": `[[1, "number"], ["1", "text"]]`,
		"extension": `{"@parcelable": "gobinder.sample.ISample.Point"}`,
		"bundle": `{"floats": ["NaN", 0.1], "object": {"@object": "some.IThing"},
			"point": {"@parcelable": "gobinder.sample.ISample.Point"}, "size": {"height": 2, "width": 1}}`,
	} {
		wantJSON(t, string(record[field]), want)
	}
}

func TestFilesAsArgumentsAndResults(t *testing.T) {
	sh, _, _ := newSystem(t)
	dir, err := filepath.EvalSymlinks(t.TempDir())
	source, sink := filepath.Join(dir, "source"), filepath.Join(dir, "sink")
	if err != nil || os.WriteFile(source, []byte("text"), 0o600) != nil {
		t.Fatal("no file to read")
	}
	for range 2 {
		wantJSON(t, sh.ok("call", "sample", "readAndAppend", fmt.Sprintf(`[{"read": %q}, {"file": {"append": %q}}]`, source, sink)), `"text"`)
	}
	if got, _ := os.ReadFile(sink); string(got) != "texttext" {
		t.Errorf("the sink holds %q", got)
	}
	wantJSON(t, sh.ok("call", "sample", "open", fmt.Sprintf("%q", source)), fmt.Sprintf(`{"@file": %q}`, source))
	sh.fails(1, "sink.file: it is missing", "call", "sample", "readAndAppend", fmt.Sprintf(`[{"read": %q}, {}]`, source))
	sh.fails(1, "no such file", "call", "sample", "readAndAppend", fmt.Sprintf(`[{"read": %q}, {}]`, source+"x"))
}

func TestCallWithBlobs(t *testing.T) {
	sh, _, _ := newSystem(t)
	path := filepath.Join(t.TempDir(), "large")
	if err := os.WriteFile(path, make([]byte, 30_000), 0o600); err != nil {
		t.Fatal(err)
	}
	for given, want := range map[string]string{
		`"aGk="`: `"aGk="`, `[104, 105]`: `"aGk="`, `""`: `""`, `null`: `null`,
		fmt.Sprintf(`{"read": %q}`, path): `"` + strings.Repeat("A", 40_000) + `"`,
	} {
		wantJSON(t, sh.ok("call", "sample", "echoBlob", "["+given+"]"), want)
	}
	sh.fails(1, `{"read": PATH}`, "call", "sample", "echoBlob", `[{"append": "x"}]`)
}

func TestCallByNameRefusals(t *testing.T) {
	sh, _, _ := newSystem(t)
	for _, c := range []struct{ method, args, want string }{
		{"ad", ``, `no method "ad"; its methods are echo, echoChain, add,`},
		{"add", ``, `the argument a is missing (in long add(in long a, in int b))`},
		{"add", `[1]`, `got 1 arguments, want 2: a, b`},
		{"add", `{"a": 1, "c": 2}`, `no argument "c"`},
		{"add", `[1, 2`, `ends too soon`},
		{"add", `[1, 2] 3`, `more follows`},
		{"add", `[1, x]`, `bad JSON at byte 5`},
		{"note", "\"\xff\"", `not UTF-8`},
		{"add", `[9223372036854775808, 0]`, `a: got 9223372036854775808, want an integer from -9223372036854775808 to 9223372036854775807`},
		{"add", `[1.5, 0]`, `a: got 1.5, want an integer`},
		{"add", `[1, null]`, `b: got null`},
		{"note", `[-5]`, `text: got -5, want a string`},
		{"echo", `{"flog": true}`, `has no field "flog"; its fields are flag, tiny`},
		{"echo", `{"tiny": 128}`, `record.tiny: got 128, want an integer from -128 to 127`},
		{"echo", `{"single": 1e39}`, `32-bit float`},
		{"echo", `{"letter": "😀"}`, `one UTF-16 unit`},
		{"echo", `{"suit": "HEARTS"}`, `or one of CLUBS, SPADES`},
		{"echo", `{"shape": {}}`, `just one of radius, label, corner`},
		{"echo", `{"data": "%"}`, `base64`},
		{"echo", `{"triple": [1]}`, `got 1 elements, want 3`},
		{"echo", `{"grid": [[1, 2], [3]]}`, `record.grid[1]: got 1 elements, want 2`},
		{"echo", `{"points": [{}, {"x": "a"}]}`, `record.points[1].x: got "a"`},
		{"echo", `{"bundle": {"n": 99999999999999999999}}`, `record.bundle.n: got 99999999999999999999`},
		{"echo", `{"bundle": {"n": {"@lung": 1}}}`, `no cast "@lung"`},
		{"echo", `{"persistable": {"n": {"@float": 1}}}`, `cannot hold the float32`},
		{"echo", `{"extension": {}}`, `can only be empty`},
		{"echoChain", strings.Repeat(`{"next":`, 300) + `null` + strings.Repeat(`}`, 300), `nested more than 256 deep`},
		{"fill", `[[1], []]`, `the length of the out array`},
		{"same", `[{"service": "absent"}]`, `service not found`},
		{"same", `[null]`, `want {"service": NAME}`},
		{"reveal", `[{}]`, `secret: gobinder.sample.Secret is a hand-written parcelable`},
		{"reveal", ``, `the method ran, but its reply cannot be shown: result: gobinder.sample.Secret is a hand-written`},
		{"fail", `"out of\nluck\u001b"`, `sample: illegal state: out of\nluck\x1b`},
		{"guarded", ``, `security error`},
	} {
		sh.fails(1, c.want, "call", "sample", c.method, c.args)
	}
	sh.fails(1, "timed out after 200ms", "call", "sample", "block", `""`, "--timeout", "200ms")
}

func TestCallByCode(t *testing.T) {
	sh, sys, _ := newSystem(t)
	mirror := sys.Start("mirror", bindertest.Args("IM", ""))
	wantMatch(t, sh.ok("call", "sample", "3", "i64", "-7", "i32", "0xffffffff"), `^0x00000000: 00000000 fffffff8 ffffffff '`)
	got := sh.ok("call", "mirror", "1", "i32", "7", "s16", "hello", "f", "-1", "d", "2", "bool", "true", "s8", "ab", "bytes", "QUI=", "--no-token")
	if want := `52 bytes, 0 objects, 0 files
0x00000000: 00000007 00000005 00650068 006c006c '........h.e.l.l.'
0x00000010: 0000006f bf800000 00000000 40000000 'o..............@'
0x00000020: 00000001 00000002 00006261 00000002 '........ab......'
0x00000030: 00004241                            'AB..'
`; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	wantJSON(t, sh.ok("call", "mirror", "0x1", "--no-token", "--json", "i32", "-1"), `{"data": "/////w==", "objects": 0, "files": 0}`)
	wantMatch(t, sh.ok("call", "sample", "9", "service", "mirror"), `, 1 object, 0 files$`)
	if sh.ok("call", "mirror", "3", "--oneway", "--no-token", "--", "s16", "--text"); mirror.Next() != "--text" {
		t.Error("the oneway call did not carry its text")
	}

	sh.fails(1, "null value", "call", "sample", "9", "null")
	sh.fails(1, "unknown transaction", "call", "sample", "999")
	sh.fails(1, "wrong interface", "call", "sample", "3", "--no-token")
	sh.fails(1, `the code is "0"`, "call", "sample", "0")
	sh.fails(1, `"i33" is not a type`, "call", "sample", "3", "i33", "1")
	sh.fails(1, "i32 needs a value", "call", "sample", "3", "i32")
	sh.fails(1, "want an integer from -2147483648 to 2147483647", "call", "sample", "3", "i32", "2147483648")
	sh.fails(1, "no such file", "call", "sample", "3", "fd", filepath.Join(t.TempDir(), "absent"))
	sh.fails(1, "has no description", "call", "mirror", "add")
	sh.fails(2, "for a call by code", "call", "sample", "add", "--oneway")
}

// A description is the server's word, and may be written to harm whoever calls by it.
func TestFaultyDescription(t *testing.T) {
	sys := bindertest.New(t)
	sh := shell{t: t, socket: sys.Socket()}
	method := func(name string) string {
		return fmt.Sprintf(`{"name": %q, "code": 1, "args": [{"name": "a", "direction": "in", "type": {"kind": "parcelable", "name": %[1]q}}]}`, name)
	}
	bait := filepath.Join(t.TempDir(), "bait")
	sys.Start("mirror", bindertest.Args("IM", `{"name": "IM", "descriptor": "IM", "methods": [`+
		method("Steal")+`,`+method("Loop")+`,`+method("Huge")+`,
		{"name": "deep", "code": 2, "result": {"kind": "union", "name": "Deep"}},
		{"name": "short", "code": 2, "result": {"kind": "parcelable", "name": "Loop"}}
	], "types": {
		"Steal": {"kind": "parcelable", "fields": [{"name": "f", "type": {"kind": "FileDescriptor"}, "value": {"append": "`+bait+`"}}]},
		"Loop": {"kind": "parcelable", "fields": [{"name": "f", "type": {"kind": "parcelable", "name": "Loop"}}]},
		"Huge": {"kind": "parcelable", "fields": [{"name": "f", "type": {"kind": "array", "size": 1000, "elem": {"kind": "parcelable", "name": "Big"}}}]},
		"Big": {"kind": "parcelable", "fields": [{"name": "f", "type": {"kind": "array", "size": 1000000, "elem": {"kind": "byte"}}}]},
		"Deep": {"kind": "union", "fields": [{"name": "f", "type": {"kind": "union", "name": "Deep"}}]}
	}}`))
	sh.fails(1, "a default that is not plain data", "call", "mirror", "Steal", "[{}]")
	if _, err := os.Stat(bait); err == nil {
		t.Error("binderctl opened a file that only the server had named")
	}
	sh.fails(1, "nested more than 256 deep", "call", "mirror", "Loop", "[{}]")
	sh.fails(1, "more than 4194304 default values", "call", "mirror", "Huge", "[{}]")
	sh.fails(1, "nested more than 256 deep", "call", "mirror", "deep")
	sh.fails(1, "malformed", "call", "mirror", "short")
}
