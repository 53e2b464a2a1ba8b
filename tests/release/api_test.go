package release

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const apidiffPackage = "golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5"

func TestAPIIsCompatible(t *testing.T) {
	dependOnSource(t)
	dir := t.TempDir()
	t.Setenv("GOBIN", dir)
	mustRun(t, dir, "go", "install", apidiffPackage)
	apidiff := filepath.Join(dir, "apidiff")
	export := func(tr tree) string {
		file := filepath.Join(dir, tr.name)
		mustRun(t, tr.dir, "env", "GOFLAGS=-buildvcs=false -tags=release_"+tr.name, apidiff, "-m", "-w", file, module)
		return file
	}

	now := export(today)
	for _, release := range released {
		for change := range strings.Lines(mustRun(t, dir, apidiff, "-m", "-incompatible", export(release), now)) {
			if !isOfProgram(change) {
				t.Errorf("since %s: %s", release.name, strings.TrimSpace(change))
			}
		}
	}
}

// isOfProgram picks out changes to what nobody can import. Apidiff leaves out only internal packages.
func isOfProgram(change string) bool {
	return slices.ContainsFunc([]string{"cmd/", "examples/", "tests/"}, func(dir string) bool {
		return strings.HasPrefix(change, "- ./"+dir) || strings.HasPrefix(change, "- package "+module+"/"+dir)
	})
}
