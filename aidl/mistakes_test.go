package aidl_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

// Each source has one mistake, marked by ^ before it.
var mistakes = [][2]string{
	{`interface I { void f(^int[] a); }`, "argument a has no direction: int[] must be marked in, out or inout"},
	{`parcelable P {} interface I { void f(^P p); }`, "argument p has no direction"},
	{`interface I { void f(out ^String s); }`, "argument s cannot be out: String can only be in"},
	{`interface I { oneway ^int f(); }`, "oneway method f cannot return a result"},
	{`oneway interface I { void f(inout ^int[] a); }`, "oneway method f cannot have the inout argument a"},
	{`interface I { void f() = 1; void g() = ^1; }`, "method id 1 is repeated: f has it already"},
	{`interface I { void f() = 1; void ^g(); }`, "method g has no id"},
	{`interface I { void f() = ^16777115; }`, "must be from 0 to 16777114"},
	{`interface I { void f(); void ^f(int a); }`, "method f is already declared on line 1"},
	{`interface I { void f(int a, int ^a); }`, "argument a is already declared"},
	{`interface I { void f(^Strnig s); }`, "unknown type Strnig; did you mean String?"},
	{`interface I { void f(^string s); }`, "did you mean String?"},
	{`interface I { ^bool f(); }`, "did you mean boolean?"},
	{`parcelable Book {} interface I { ^Bok f(); }`, "did you mean Book?"},
	{`interface I { ^Uri f(); }`, "--type android.net.Uri=IMPORT/PATH.Uri, or pass --allow-missing"},
	{`parcelable P; interface I { ^P f(); }`, "parcelable P is written by hand and has no Go type: bind it with --type P="},
	{`interface I { void f(^void v); }`, "void can only be a method's result"},
	{`interface I { Map<^float, int> f(); }`, "the key of a Map must be String, an integer or an enum, not float"},
	{`interface I { ^List<int, int> f(); }`, "List takes 1 type arguments, not 2"},
	{`interface I { ^ParcelableHolder f(); }`, "can only be a field of a parcelable"},
	{`interface I { ^@nullable int f(); }`, "int cannot be @nullable"},
	{`interface I { ^@EnforcePermision("a") void f(); }`, "did you mean EnforcePermission?"},
	{`interface I { ^@EnforcePermission(allOf={}) void f(); }`, "@EnforcePermission needs one of"},
	{`interface I { void f(^@EnforcePermission("a") int i); }`, "cannot stand here"},
	{`@EnforcePermission("a") interface I { ^@RequiresNoPermission void f(); }`, "contradicts"},
	{`^@Backing(type="float") enum E { A }`, `must be "byte", "int" or "long"`},
	{`enum E { A = 127, ^B }`, "enumerator B overflows byte"},
	{`enum E { A = B, B = ^A }`, "constant A depends on itself"},
	{`enum E { A } enum F { A } parcelable P { E e = ^F.A; }`, "cannot use a value of F as E"},
	{`enum E { FIRST } parcelable P { E e = ^E.FRIST; }`, "unknown constant E.FRIST; did you mean FIRST?"},
	{`parcelable P { byte b = ^128; }`, "constant 128 overflows byte, which holds -128 to 127"},
	{`parcelable P { int i = ^2147483648; }`, "overflows int"},
	{`parcelable P { long l = 2147483647 ^+ 1; }`, "2147483647 + 1 overflows int"},
	{`parcelable P { long l = 1 ^<< 32; }`, "1 << 32 overflows int"},
	{`parcelable P { int i = 3 ^<< 31; }`, "overflows int"},
	{`parcelable P { long l = ^9223372036854775808; }`, "overflows long"},
	{`parcelable P { byte b = ^256u8; }`, "overflows 8 bits"},
	{`parcelable P { float f = ^1e39; }`, "overflows float"},
	{`parcelable P { int i = 1 ^/ 0; }`, "division by zero"},
	{`parcelable P { int i = ^12ab; }`, "malformed number 12ab"},
	{`parcelable P { int i = ^"1"; }`, "cannot use a value of type String as int"},
	{`parcelable P { String s = "a" ^+ 1; }`, "operator + does not apply to String and int"},
	{`parcelable P { char c = ^'ab'; }`, "one UTF-16 unit, not 2"},
	{`parcelable P { int[2] a = ^{1}; }`, "int[2] needs 2 elements, not 1"},
	{`parcelable P { int[^2048][2048] a; }`, "array size is 2048; it must be from 1 to 512"},
	{`parcelable P<T> { ^T value; }`, "can only be a type argument"},
	{`parcelable P { void ^f(); }`, "a parcelable cannot have methods"},
	{`parcelable P {} parcelable ^P {}`, "P is already declared at X.aidl:1:12"},
	{`union ^U {}`, "union U has no fields"},
	{`interface I { int ^field; }`, "an interface cannot have fields"},
	{`interface I { void f()^ }`, `missing ";"`},
	{`interface I { ^public void f(); }`, `AIDL has no modifier "public"`},
	{`interface I { void f(int^); }`, `expected the argument's name, found ")"`},
	{`interface I ^extends J {}`, "AIDL has no inheritance"},
	{`import a.^*; interface I {}`, "no wildcard imports"},
	{`import a.B; import ^c.B; interface I {}`, "conflicts with import a.B"},
	{`interface I { void f();^`, `missing "}" of interface I`},
	{`interface I {} ^/* open`, "comment is not closed"},
	{`/* é */ interface I { void f();^； }`, "unexpected character '；' (U+FF1B)"},
	{"parcelable P { String s = \"caf^\xe9\"; }", "byte 0xe9 is not UTF-8"},
	{`^`, "declares no interface"},
}

func TestEachMistakeIsReportedOnceWhereItIs(t *testing.T) {
	for _, c := range mistakes {
		t.Run(c[1], func(t *testing.T) {
			before, after, _ := strings.Cut(c[0], "^")
			code, _, err := compile(t, tree{"X.aidl": before + after}, aidl.Config{})
			wantError(t, err, fmt.Sprintf("X.aidl:1:%d: ", len([]rune(before))+1), c[1])
			if lines := strings.Count(err.Error(), "\n") + 1; lines != 3 || code != nil {
				t.Errorf("got %d lines and %d files, want one report and no file:\n%v", lines, len(code), err)
			}
		})
	}
}

func TestOneRunReportsSeveralMistakesAndWritesNothing(t *testing.T) {
	code, _, err := compile(t, tree{
		"Good.aidl": "parcelable Good {}",
		"IA.aidl":   "interface IA {\n\tvoid f(int a int b);\n\tvoid g()\n\toneway int h();\n}\n",
		"B.aidl":    "enum B { X = 300, Y = ) , Z = 400 } // \x1b[2J",
	}, aidl.Config{})
	const want = `B.aidl:1:14: constant 300 overflows byte, which holds -128 to 127
    enum B { X = 300, Y = ) , Z = 400 } // �[2J
                 ^
B.aidl:1:23: expected a value, found ")"
    enum B { X = 300, Y = ) , Z = 400 } // �[2J
                          ^
B.aidl:1:31: constant 400 overflows byte, which holds -128 to 127
    enum B { X = 300, Y = ) , Z = 400 } // �[2J
                                  ^
IA.aidl:2:15: expected "," or ")", found "int"
    	void f(int a int b);
    	             ^
IA.aidl:3:10: missing ";"
    	void g()
    	        ^
IA.aidl:4:9: oneway method h cannot return a result
    	oneway int h();
    	       ^`
	if fmt.Sprint(err) != want || code != nil {
		t.Errorf("wrote %d files and reported:\n%v\nwant:\n%s", len(code), err, want)
	}
}

func TestSizeIsLimited(t *testing.T) {
	doubling := `parcelable P { const String S0 = "ab";`
	for i := range 40 {
		doubling += fmt.Sprintf("const String S%d = S%d + S%[2]d;", i+1, i)
	}
	for source, want := range map[string]string{
		"parcelable P { int i = " + strings.Repeat("(", 10000):           "nested more than 500 deep",
		"parcelable P { int i = 1" + strings.Repeat("+1", 10000) + "; }": "nested more than 500 deep",
		strings.Repeat("parcelable P {", 1000):                           "nested more than 500 deep",
		"parcelable P { int" + strings.Repeat("[]", 33) + " a; }":        "more than 32 deep",
		"parcelable P {" + strings.Repeat("int a;", 200) + "}":           "and 99 more",
		doubling + "}": "the limit is 1048576",
		"parcelable P {}" + strings.Repeat(" ", 16<<20): "larger than the limit",
	} {
		_, _, err := compile(t, tree{"X.aidl": source}, aidl.Config{})
		wantError(t, err, want)
	}
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]aidl.Config{
		"stat absent: no such file":    {Inputs: []string{"absent"}},
		"empty has no .aidl files":     {Inputs: []string{"empty"}},
		"include root: open absent":    {Roots: []string{"absent"}},
		"not a Go identifier":          {Package: "a-b"},
		"b matches no package":         {TrimPrefix: "b"},
		"a.b.Foo=import/path.Foo":      {Types: map[string]string{"a.Q": `x";y.Q`}},
		"has a body, so --type cannot": {Types: map[string]string{"a.P": "x.P"}},
		"--interface-version is -1":    {Version: -1},
	} {
		_, _, err := compile(t, tree{"P.aidl": "package a; parcelable P {}", "empty/README": ""}, cfg)
		wantError(t, err, want)
	}
}
