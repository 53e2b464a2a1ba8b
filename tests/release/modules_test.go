package release

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A user has no checkout, so no replace line counts, and the root module comes at the commit that each
// module requires. This tests what is committed.
func TestUsersCanGetEachModule(t *testing.T) {
	dependOnSource(t)
	dir := t.TempDir()
	origin := filepath.Join(dir, "origin.git")
	mustRun(t, dir, "git", "init", "--quiet", "--bare", "--initial-branch", "main", origin)
	mustRun(t, origin, "git", "fetch", "--quiet", "--no-tags", today.dir, "HEAD:refs/heads/main")

	// The module cache is the test's own, so that no version from here stays in the real one. That serves
	// as a proxy for the dependencies.
	goEnv := func(name string) string { return strings.TrimSpace(mustRun(t, dir, "go", "env", name)) }
	for name, value := range map[string]string{
		"GOPROXY":    "file://" + goEnv("GOMODCACHE") + "/cache/download," + goEnv("GOPROXY"),
		"GOMODCACHE": filepath.Join(dir, "cache"), "GOPRIVATE": module, "GONOPROXY": module, "GONOSUMDB": module,
		"GOFLAGS": "-modcacherw -trimpath -buildvcs=false", "GOWORK": "off",
		"GIT_ALLOW_PROTOCOL": "file", "GIT_CONFIG_COUNT": "1",
		"GIT_CONFIG_KEY_0": "url.file://" + origin + ".insteadOf", "GIT_CONFIG_VALUE_0": "https://" + module,
	} {
		t.Setenv(name, value)
	}

	files, _ := filepath.Glob(filepath.Join(today.dir, "*", "go.mod"))
	if len(files) == 0 {
		t.Fatal("there are no modules beside the root one")
	}
	for _, file := range files {
		name := filepath.Base(filepath.Dir(file))
		t.Run(name, func(t *testing.T) {
			user := filepath.Join(dir, name)
			check(t, os.CopyFS(user, os.DirFS(filepath.Join("testdata", "users", name))))
			sums, err := os.ReadFile(filepath.Join(today.dir, name, "go.sum")) // spares asking the checksum database
			check(t, err)
			check(t, os.WriteFile(filepath.Join(user, "go.sum"), sums, 0o644))
			mustRun(t, user, "go", "mod", "init", "example.com/user")
			var out string
			for _, command := range [][]string{{"go", "get", module + "/" + name + "@latest"}, {"go", "run", "-mod=mod", "."}} {
				if out, err = run(user, command...); err != nil {
					t.Fatalf("%v\nIf the module needs a later commit of the root module, run `make pin-modules` and commit.", err)
				}
			}
			if out != "ok\n" {
				t.Errorf("the program printed %q", out)
			}
			if got := mustRun(t, user, "go", "list", "-m", "-f", "{{.Version}}", module); !strings.Contains(
				mustRun(t, today.dir, "git", "show", "HEAD:"+name+"/go.mod"), module+" "+got) {
				t.Errorf("the root module came at %s, which is not what %s requires", strings.TrimSpace(got), name)
			}
		})
	}
}

func TestTheRootModuleHasNoHeavyDependency(t *testing.T) {
	dependOnSource(t)
	for line := range strings.Lines(mustRun(t, today.dir, "go", "mod", "graph")) {
		if strings.Contains(line, "google.golang.org/grpc") || strings.Contains(line, "go.opentelemetry.io") {
			t.Error(line)
		}
	}
}
