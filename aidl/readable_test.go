package aidl_test

import (
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl"
	"github.com/gobinder/gobinder/aidl/schema"
)

func TestMasksStayHexadecimal(t *testing.T) {
	wantText(t, compileOne(t, `parcelable P {
		const int LOW = 0x00ff; const int BOTH = LOW | 0xff00; const int TOP = 0xff000000; const int COUNT = 255;
		@Backing(type="int") enum E { A = 0x10, B }
		int mask = 0x0f;
	}`), "PLow int32 = 0x00ff", "PBoth int32 = 0xffff", "PTop int32 = -0x1000000 // 0xff000000", "PCount int32 = 255",
		"PEA PE = 0x10 PEB PE = 0x11", "Mask: 0x0f,")
}

// Android gives a reference the type of the expression that it names, and reads a hexadecimal
// literal as an int whenever it can, unless it ends in L.
func TestLongsThatAndroidComputesInInt(t *testing.T) {
	project(t, tree{"P.aidl": `parcelable P {
		const long A = 1; const long B = A << 31;
		const long C = 0xffffffffu64;
		const long D = A << 32; const int E = 1L; const long F = E << 31; const long G = 4294967295u64;
		@Backing(type="long") enum N { ZERO, ONE, TOP = ONE << 31 }
	}`})
	warnings := run(t, aidl.Config{}, ".")
	wantText(t, readTree(t, "gen")["p_aidl.go"], "PB int64 = -2147483648", "PC int64 = -0x1", "PD int64 = 4294967296",
		"PF int64 = 2147483648", "PG int64 = 4294967295", "PNTop PN = -2147483648")
	wantText(t, warnings, "P.aidl:2: as in Android", "-2147483648 and not 2147483648", "-1 and not 4294967295", "P.aidl:5:")
	if strings.Contains(warnings, "P.aidl:4:") {
		t.Errorf("a plain value has a warning:\n%s", warnings)
	}
	_, _, err := compile(t, tree{"P.aidl": "parcelable P { byte b = 0xFF; }"}, aidl.Config{})
	wantError(t, err, "write 0xFFu8")
}

func TestNoLineIsLong(t *testing.T) {
	text := strings.Repeat("é`\\\", \u202e{", 2000)
	literal := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text)
	code := compileOne(t, "/** "+strings.Repeat("word ", 1000)+"*/ interface IWide {"+
		`const String TEXT = "`+literal+`"; const int[] ALL = {`+repeat(1000, "#,")+"};"+
		"void f("+repeat(300, "IBinder a#,")+"int last);"+repeat(100, "void g#();")+"}")
	for line := range strings.Lines(code) {
		if len(line) > 400 {
			t.Fatalf("a line has %d bytes: %.200s", len(line), line)
		}
	}
	fset := token.NewFileSet()
	file, err := parser.ParseFile(fset, "", code, 0)
	must(t, err)
	// Its imports are not found, which leaves the constants whole.
	pkg, _ := (&types.Config{Error: func(error) {}}).Check("a", fset, []*ast.File{file}, nil)
	value := func(name string) string { return constant.StringVal(pkg.Scope().Lookup(name).(*types.Const).Val()) }
	in, err := schema.Parse(value("wideDescription"))
	must(t, err)
	var described string
	must(t, json.Unmarshal(in.Constants[0].Value, &described))
	if value("WideText") != text || described != text || len(in.Methods) != 101 || strings.Contains(string(in.Constants[1].Value), "\n") {
		t.Error("wrapping changed a value")
	}
}

func TestCyclePackage(t *testing.T) {
	files := tree{
		"A.aidl": "package app.about; interface IAbout { app.core.ICore core(); }",
		"C.aidl": "package app.core; interface ICore { app.about.IAbout about(); }",
	}
	for name, dir := range map[string]string{"app": "app", "app.core": "app/core", "shared": "shared"} {
		project(t, files)
		wantQuiet(t, run(t, aidl.Config{CyclePackages: []string{name}}, "."))
		wantFiles(t, dir+"/a_aidl.go", dir+"/c_aidl.go")
	}
	refused(t, aidl.Config{CyclePackages: []string{"app.core", "app.about"}}, ".", "names both app.about and app.core")

	project(t, files)
	circle.write(t, "x")
	wantText(t, run(t, aidl.Config{CyclePackages: []string{"app", "typo"}}, "."), "x.a.b is in an import cycle", "typo is not used")
	wantFiles(t, "app/a_aidl.go", "app/c_aidl.go", "x/a/a_aidl.go", "x/a/b_aidl.go", "x/c/c_aidl.go")
}
