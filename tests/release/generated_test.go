package release

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const conformance, rpcHelper = "aidl/internal/conformance", "internal/rpctest"

// remotely matches the head of the function by which a conformance test reaches its service.
var remotely = regexp.MustCompile(`(?m)^func remotely\(.*\{\n`)

// forUser moves a file's imports of internal packages into the user's module.
func forUser(text []byte) []byte {
	return []byte(strings.NewReplacer(module+"/"+conformance, "user", module+"/"+rpcHelper, "user/rpctest").Replace(string(text)))
}

// A release's conformance tests call every family of AIDL types between processes. Here they become a
// user's module, with code from that release's aidlgo, and the library from today's tree. Each
// case runs over RPC Binder too, and today's tests of interceptors run beside them.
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
				text = forUser(remotely.ReplaceAll(text, []byte("${0}overRPC(t, name, test)\n")))
				text = bytes.ReplaceAll(text, []byte("go run "+module+"/cmd/aidlgo"), []byte(aidlgo))
				write(t, filepath.Join(dir, name), text)
				return err
			}))
			for from, to := range map[string]string{
				conformance + "/intercept_test.go": "intercept_test.go", conformance + "/rpc_test.go": "rpc_test.go",
				rpcHelper + "/rpctest.go": "rpctest/rpctest.go",
			} {
				text, err := os.ReadFile(filepath.Join(today.dir, from))
				check(t, err)
				write(t, filepath.Join(dir, to), forUser(text))
			}
			mustRun(t, dir, "go", "generate", ".")
			if out := mustRun(t, dir, "go", "test", "-count=1", "-timeout=2m", "-v", "."); !strings.Contains(out, "--- PASS: TestDirections/rpc-tls") {
				t.Errorf("the tests did not run:\n%s", out)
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
