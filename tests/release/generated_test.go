package release

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const conformance = "aidl/internal/conformance"

// interceptTest is today's, and also runs on a release's generated code.
const interceptTest = "intercept_test.go"

// A release's conformance tests call every family of AIDL types between processes. Here they become a
// user's module, with code from that release's aidlgo, and the library from today's tree.
func TestGeneratedCodeStillRuns(t *testing.T) {
	dependOnSource(t)
	for _, release := range released {
		t.Run(release.name, func(t *testing.T) {
			dir, aidlgo := newModule(t, "user"), release.build(t, "./cmd/aidlgo")
			source := os.DirFS(filepath.Join(release.dir, conformance))
			check(t, fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
				if err != nil || entry.IsDir() || strings.HasSuffix(name, "_aidl.go") {
					return err
				}
				text, err := fs.ReadFile(source, name)
				text = bytes.ReplaceAll(text, []byte(module+"/"+conformance), []byte("user"))
				text = bytes.ReplaceAll(text, []byte("go run "+module+"/cmd/aidlgo"), []byte(aidlgo))
				write(t, filepath.Join(dir, name), text)
				return err
			}))
			intercept, err := os.ReadFile(filepath.Join(today.dir, conformance, interceptTest))
			check(t, err)
			write(t, filepath.Join(dir, interceptTest), bytes.ReplaceAll(intercept, []byte(module+"/"+conformance), []byte("user")))
			mustRun(t, dir, "go", "generate", ".")
			if out := mustRun(t, dir, "go", "test", "-count=1", "-timeout=2m", "-v", "."); !strings.Contains(out, "--- PASS") {
				t.Errorf("no test ran:\n%s", out)
			}
		})
	}
}

// newModule returns the directory of an empty module that depends on today's tree.
func newModule(t *testing.T, name string) string {
	dir := t.TempDir()
	for _, file := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(filepath.Join(today.dir, file))
		check(t, err)
		write(t, filepath.Join(dir, file), text)
	}
	mustRun(t, dir, "go", "mod", "edit", "-module", name, "-require", module+"@v0.0.0", "-replace", module+"="+today.dir)
	return dir
}

func write(t *testing.T, path string, text []byte) {
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, text, 0o644))
}
