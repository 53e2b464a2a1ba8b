package aidl_test

import (
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

func TestWhatIsGivenTwiceIsReported(t *testing.T) {
	for _, c := range []struct {
		source, want string
		types        map[string]string
	}{
		{source: "parcelable P { lib.T t; }", want: "one/lib/T.aidl is used, and hides two/lib/T.aidl"},
		{source: "package lib; parcelable X {}", want: "X.aidl is used, and hides one/lib/X.aidl"},
		{source: "import lib.T; parcelable T {}", want: "T means T in this file, not lib.T"},
		{source: "import lib.T; parcelable P { enum T { A } }", want: "P.T hides the import lib.T"},
		{source: "@FixedSize @FixedSize parcelable P {}", want: "@FixedSize is repeated"},
		{source: "parcelable P { @nullable(heap=true, heap=false) P p; }", want: "has the parameter heap twice"},
		{source: "interface I { void foo(); void Foo(); }", want: "I.Foo collides with another name in Go, so it is Foo_"},
		{source: "parcelable P { int a_b; int aB; }", want: "P.aB collides"},
		{source: "enum E { ON, on }", want: "E.on collides"},
		{source: "parcelable Url {} parcelable URL {}", want: "Url collides"},
		{source: "package Lib; parcelable P { lib.Same s; }", want: `packages "Lib" and "lib" share the directory lib`},
		{"parcelable P { a.Q q; }", "--type a.Q and --type Q both cover", map[string]string{"a.Q": "x.A", "Q": "x.B"}},
		{"parcelable P { a.Q q; b.Q r; }", "--type Q binds both a.Q and b.Q", map[string]string{"Q": "x.B"}},
	} {
		project(t, tree{
			"X.aidl": c.source, "one/lib/X.aidl": "package lib; enum X { A }",
			"one/lib/T.aidl": "package lib; enum T { A }", "two/lib/T.aidl": "package lib; enum T { B }",
			"one/lib/Same.aidl": "package lib; enum Same { A }", "two/lib/Same.aidl": "package lib; enum Same { A }",
		})
		roots := []string{"one", "two"}
		wantText(t, run(t, aidl.Config{Roots: roots, Types: c.types}, "X.aidl"), c.want)
	}
}

func TestNameThatTwoBindingsCouldMean(t *testing.T) {
	_, _, err := compile(t, tree{"X.aidl": "parcelable P { Q q; }"}, aidl.Config{Types: map[string]string{"a.Q": "x.A", "b.Q": "x.B"}})
	wantError(t, err, "--type binds both a.Q and b.Q")
}
