package aidl_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/internal/check"
	"github.com/gobinder/gobinder/aidl/internal/gogen"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

type emptyLibrary struct{}

func (emptyLibrary) Load(string) []*syntax.File { return nil }
func (emptyLibrary) Names(string) []string      { return nil }

// FuzzParse checks that any file gives either a printable report or Go with no directive in it.
func FuzzParse(f *testing.F) {
	for _, c := range mistakes {
		f.Add([]byte(strings.Replace(c[0], "^", "", 1)))
	}
	paths, _ := filepath.Glob("internal/conformance/*.aidl")
	for _, path := range append(paths, "testdata/awkward/odd/INames.aidl") {
		data, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var diags syntax.Diagnostics
		file := syntax.Parse(syntax.NewSource("X.aidl", data), &diags)
		checked := check.Run([]*syntax.File{file}, emptyLibrary{}, check.Options{AllowMissing: true}, &diags)
		if err := diags.Err(); err != nil {
			if report := strings.ReplaceAll(err.Error(), "\n", " "); syntax.Printable(report) != report {
				t.Fatalf("the report is not printable: %q", report)
			}
			return
		}
		out, err := gogen.Generate(checked.Files, gogen.Options{ImportPath: "m", PackageName: func(string) string { return "" }})
		must(t, err)
		for _, code := range out.Files {
			for line := range strings.Lines(string(code)) {
				if line = strings.TrimSpace(line); strings.HasPrefix(line, "//go:") || strings.HasPrefix(line, "//line ") {
					t.Fatalf("the code has the directive %q", line)
				}
			}
		}
	})
}
