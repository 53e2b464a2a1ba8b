package aidl_test

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/gobinder/gobinder/aidl"
)

func TestConstantExpressions(t *testing.T) {
	cases := [][3]string{
		{"int", "1 + 2 * 3 - 8 / 3 % 5", "int32 = 5"},
		{"int", "-7 / 2", "int32 = -3"},
		{"int", "6 & 3 | 8 ^ 1 << 1", "int32 = 10"},
		{"int", "1 << 31", "int32 = -2147483648"},
		{"int", "-2147483648", "int32 = -2147483648"},
		{"int", "64 >> 2 >> -1", "int32 = 32"},
		{"int", "(3 > 2) + (2 >= 3) + !0 + (1 && 0 || 1)", "int32 = 3"},
		{"int", "~0x0f_ff", "int32 = -0x1000 // 0xfffff000"},
		{"int", "0x1e+1", "int32 = 0x1f"},
		{"int", "4000000000u32", "int32 = -294967296"},
		{"int", "LATER + E.B + a.X.E.C", "int32 = 109"},
		{"byte", "0xfeu8", "int8 = -0x2 // 0xfe"},
		{"long", "0xfffffffe", "int64 = -0x2 // 0xfffffffffffffffe"},
		{"long", "0xfffffffeL", "int64 = 0xfffffffe"},
		{"long", "1L << 63", "int64 = -9223372036854775808"},
		{"long", "3000000000 * 2", "int64 = 6000000000"},
		{"float", "-2.2f", "float32 = -2.2"},
		{"double", "1.5e-3 * 2", "float64 = 0.003"},
		{"double", "3", "float64 = 3"},
		{"boolean", "1 < 2", "= true"},
		{"char", `'\n'`, `uint16 = '\n'`},
		{"String", `"a\t" + "\ud83d\ude00é"`, `= "a\t😀é"`},
	}
	source := "parcelable X { enum E { A = 3, B, C }\n"
	for i, c := range cases {
		source += fmt.Sprintf("const %s K%d = %s;\n", c[0], i, c[1])
	}
	code := compileOne(t, source+"const int LATER = 100; }")
	for i, c := range cases {
		wantText(t, code, fmt.Sprintf("XK%d %s X", i, c[2]))
	}
}

func TestNamesAreIdiomatic(t *testing.T) {
	wantText(t, compileOne(t, `
		interface IUrlStore { const int MAX_USER_ID = 1; int[] getUserIds(String base_url, int type, long UID); }
		interface IOrder {}
		parcelable Order { enum State { NOT_PAID, V1_2 } }
		interface Plain {}`),
		"type URLStore interface",
		"URLStoreMaxUserID int32 = 1",
		"GetUserIDs(ctx context.Context, baseURL string, typeArg int32, uid int64) ([]int32, error)",
		"type Order struct", "type IOrder interface", "type Plain interface",
		"OrderStateNotPaid OrderState = 0", "OrderStateV1_2 OrderState = 1",
	)
}

func TestCommentsBecomeDocs(t *testing.T) {
	code := compileOne(t, `
		// A heading, not a doc.

		/** IClock tells the time. {@hide} */
		@VintfStability
		interface IClock {
			/**
			 * now reads the {@link Zone}'s clock.
			 * @param zone which one,
			 *        by name
			 * @return the time
			 * @deprecated use
			 *     later
			 */
			long now(String zone); // not for later
			long later();
			/* +build ignore */ void odd();
		}
		/** @deprecated */
		enum Zone {
			UTC, // the default
			//go:generate false
			LOCAL
		}`)
	wantText(t, code,
		"// Clock tells the time. //",
		"// Now reads the Zone's clock. // // - zone: which one, // by name // // Returns the time. // // Deprecated: use // later Now(",
		"(int64, error) Later(",
		"// Deprecated: use // later func (p ClockProxy) Now(",
		"// Deprecated: marked so in AIDL. type Zone int8",
		"// the default ZoneUtc", "// go:generate false ZoneLocal", `// \+build ignore`,
	)
	if unwanted := regexp.MustCompile(`heading|hide|not for later|//go:`).FindString(code); unwanted != "" {
		t.Errorf("%q is in the code:\n%s", unwanted, code)
	}
}

func TestEncodingsGiveTheSameCode(t *testing.T) {
	const clean = "// 书\npackage a;\n/** 书的名字 */\ninterface IX {\n// 添加\nvoid add(String title); // é\n}\n"
	wide := func(text string, order binary.AppendByteOrder) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
	generate := func(source string) string {
		code, _, err := compile(t, tree{"IX.aidl": source}, aidl.Config{})
		must(t, err)
		return code["a/ix_aidl.go"]
	}
	want := generate(clean)
	wantText(t, want, "// 书的名字", "// 添加 Add(")
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, source := range map[string]string{
		"mark":             "\ufeff" + clean,
		"CRLF":             crlf + "\x1a",
		"CR":               strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":         wide("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":         wide("\ufeff"+clean, binary.BigEndian),
		"UTF-16LE no mark": wide(clean, binary.LittleEndian),
		"no-break space":   strings.Replace(clean, "void ", "void\u00a0", 1),
	} {
		if got := generate(source); got != want {
			t.Errorf("%s gives other code:\n%s", name, got)
		}
	}
	comments := regexp.MustCompile(`(?m)^\s*//.*\n|(?s)Description = .*`) // the description may quote them
	legacy := strings.NewReplacer("书的名字", "\xca\xe9\xb5\xc4", "书", "\x95\x5c", "添加", "\xcc\xed\xbc\xd3", "é", "\xe9").Replace(clean)
	if got := generate(legacy); comments.ReplaceAllString(got, "") != comments.ReplaceAllString(want, "") {
		t.Errorf("a legacy code page gives other code:\n%s", got)
	}
}

func TestFormsOfRealFiles(t *testing.T) {
	code, warnings, err := compile(t, tree{
		"app/wrong/place/IApp.aidl": `package app;
			import java.util.List;
			import android.os.Bundle;
			import never.Used;
			import lib.Manager;
			import lib.Outer.Inner;
			interface lib.IForward;
			oneway interface IApp {
				@UnsupportedAppUsage(maxTargetSdk = 30, trackingBug = 170729553)
				oneway void f(in List<Manager.Info> infos, in Bundle b, Inner inner, in Sibling s, IForward forward) = 0;;
				void g(in Map<String,List<String>> m, in Intent intent, in android.net.Uri uri, int union, in Rect r) = 1;
			};`,
		"app/wrong/place/Sibling.aidl": `package app;
			parcelable Sibling { int[lib.Outer.SIZE] a; }
			parcelable Queue<@FixedSize T> {}
			@JavaOnlyImmutable parcelable Frozen;
			interface IMore { void f(in.example.IRemote r, Frozen f, @nullable FileDescriptor fd); }`,
		"root/lib/Manager.aidl":       `package lib; parcelable Manager.Info cpp_header "info.h";`,
		"root/lib/Outer.aidl":         "package lib; parcelable Outer { const int SIZE = 4; enum Inner { A } }",
		"root/lib/IForward.aidl":      "package lib; interface IForward {}",
		"root/lib/Unrelated.aidl":     "not AIDL",
		"root/android/os/Bundle.aidl": "package android.os; parcelable Bundle;",
	}, aidl.Config{
		Inputs: []string{"app/wrong/place/IApp.aidl"}, Roots: []string{"root"}, AllowMissing: true,
		Types: map[string]string{"android.graphics.Rect": "example.com/geo/v2.Box", "a.Typo": "x.Y"},
	})
	must(t, err)
	wantText(t, code["app/iapp_aidl.go"],
		`"example.com/m/gen/lib"`, `v2 "example.com/geo/v2"`,
		"infos []lib.ManagerInfo, b parcel.Bundle, inner lib.OuterInner, s Sibling, forward lib.ForwardProxy)",
		"m map[string][]string, intent content.Intent, uri net.URI, union int32, r v2.Box)")
	wantText(t, code["app/sibling_aidl.go"], "A [4]int32", "type Queue[T any] struct", "r example.IRemote, f Frozen, fd *os.File")
	wantText(t, strings.Join(warnings, "\n"),
		"android.content.Intent, android.net.Uri, app.Frozen, in.example.IRemote, lib.Manager.Info", "--type a.Typo is not used")
}
