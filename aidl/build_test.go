package aidl_test

import (
	"bytes"
	"cmp"
	"go/format"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

// newModule makes a module that depends on this checkout and holds testdata/module.
func newModule(t *testing.T) string {
	const self = "github.com/gobinder/gobinder"
	checkout, err := filepath.Abs("..")
	must(t, err)
	goMod, err := os.ReadFile("../go.mod")
	must(t, err)
	goSum, err := os.ReadFile("../go.sum")
	must(t, err)
	files := readTree(t, "testdata/module")
	files["go.sum"] = string(goSum)
	files["go.mod"] = strings.Replace(string(goMod), self, "example.com/m", 1) +
		"\nrequire " + self + " v0.0.0\nreplace " + self + ` => "` + checkout + "\"\n"
	dir := t.TempDir()
	files.write(t, dir)
	return dir
}

func goCommand(t *testing.T, dir, verb string, args ...string) {
	t.Helper()
	// Optimising so much code, which is new to the build cache each time, would dominate the test.
	args = append([]string{verb, "-gcflags=example.com/m/...=-N -l -dwarf=false"}, args...)
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, out)
	}
}

// TestGeneratedCodeBuilds puts everything in one module, as the go command is what takes the time.
func TestGeneratedCodeBuilds(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	module := newModule(t)
	generate := func(root string, types map[string]string) {
		_, err := aidl.Generate(aidl.Config{
			Inputs: []string{root}, OutDir: filepath.Join(module, filepath.Base(root)), AllowMissing: true, Types: types,
		})
		must(t, err)
	}
	generate("testdata/awkward", map[string]string{
		"odd.Money": "example.com/m/money-go.Cents", "odd.Pair": "example.com/m/money-go.Pair", "odd.Local": "local",
	})
	corpus := filepath.Join(cmp.Or(os.Getenv("BINDER_TESTDATA"), "../../shared/testdata"), "aidl")
	roots, corpusErr := os.ReadDir(corpus)
	for _, root := range roots {
		if root.IsDir() {
			generate(filepath.Join(corpus, root.Name()), map[string]string{"SimpleParcelable": "example.com/m/money-go.Cents"})
		}
	}
	if corpusErr != nil {
		must(t, os.RemoveAll(filepath.Join(module, "aosp")))
	}
	for name, code := range readTree(t, module) {
		if formatted, err := format.Source([]byte(code)); strings.HasSuffix(name, ".go") && !bytes.Equal(formatted, []byte(code)) {
			t.Errorf("%s is not formatted (%v)", name, err)
		}
	}
	goCommand(t, module, "build", "./...")
	goCommand(t, module, "vet", "./...")

	t.Run("Android's files", func(t *testing.T) {
		if corpusErr != nil {
			t.Skipf("only this project's own files were built; set BINDER_TESTDATA: %v", corpusErr)
		}
		goCommand(t, module, "test", "-vet=off", "./aosp")
	})
}
