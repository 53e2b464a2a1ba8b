package docs_test

import (
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const (
	library    = "github.com/gobinder/gobinder"
	userModule = "example.com/hello"
)

var (
	fileComment = regexp.MustCompile(`\A// (\S+\.(?:go|aidl))\n`)
	aidlPackage = regexp.MustCompile(`(?m)^package ([\w.]+);`)
	aidlType    = regexp.MustCompile(`(?m)^(?:oneway )?(?:interface|parcelable|union|enum) (\w+)`)
)

// A module is a reader's own, outside the checkout, with the files that the pages show.
type module struct{ dir string }

func TestCode(t *testing.T) {
	pages := readPages(t)
	m := newModule(t, pages)
	t.Run("README", func(t *testing.T) { m.follow(t, readPage(t, "../README.md")) })
	t.Run("tutorial", func(t *testing.T) { m.follow(t, readPage(t, "tutorial.md")) })
	t.Run("plugins", func(t *testing.T) { m.follow(t, readPage(t, "plugins.md")) })
	t.Run("fragments", func(t *testing.T) {
		api := m.loadAPI(t)
		for _, p := range pages {
			api.checkFragments(t, p)
			api.checkNames(t, p)
		}
	})
}

func newModule(t *testing.T, pages []page) module {
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	m := module{t.TempDir()}
	m.write(t, "go.sum", readFile(t, "../go.sum"))
	m.write(t, "go.mod", strings.Replace(readFile(t, "../go.mod"), library, userModule, 1))
	m.run(t, "go", "mod", "edit", "-require", library+"@v0.0.0", "-replace", library+"="+root, "-tool", library+"/cmd/aidlgo")
	m.run(t, "go", "build", "-o", "bin/", library+"/cmd/binderctl", library+"/cmd/aidlgo")

	for _, p := range pages {
		for _, b := range p.blocks {
			if name := captures(fileComment, b.text); name != nil {
				m.write(t, name[0], b.text)
			} else if b.language == "aidl" {
				m.compileAIDL(t, p, b)
			}
		}
	}
	return m
}

// requireModules adds the library's other modules, from the checkout.
func (m module) requireModules(t *testing.T) {
	files, _ := filepath.Glob("../*/go.mod")
	sums := readFile(t, filepath.Join(m.dir, "go.sum"))
	for _, file := range files {
		dir, err := filepath.Abs(filepath.Dir(file))
		if err != nil {
			t.Fatal(err)
		}
		name := path.Join(library, filepath.Base(dir))
		m.run(t, "go", "mod", "edit", "-require", name+"@v0.0.0", "-replace", name+"="+dir)
		sums += readFile(t, filepath.Join(dir, "go.sum"))
	}
	m.write(t, "go.sum", sums)
}

// compileAIDL makes a Go package of a block, named after the last part of its AIDL package.
func (m module) compileAIDL(t *testing.T, p page, b block) {
	pkg, name := captures(aidlPackage, b.text), captures(aidlType, b.text)
	if pkg == nil || name == nil {
		t.Fatalf("%s:%d: an aidl block must have a package and a type", p.path, b.line)
	}
	dir := pkg[0][strings.LastIndex(pkg[0], ".")+1:]
	file := path.Join(dir, name[0]+".aidl")
	m.write(t, file, b.text)
	m.run(t, "./bin/aidlgo", "--trim-prefix", pkg[0], "-o", dir, file)
}

func (m module) write(t *testing.T, name, text string) {
	t.Helper()
	file := filepath.Join(m.dir, name)
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func (m module) command(t *testing.T, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = m.dir
	cmd.Env = append(cmd.Environ(), "GOWORK=off", "GOFLAGS=-buildvcs=false", "PATH="+filepath.Join(m.dir, "bin")+":"+os.Getenv("PATH"))
	return cmd
}

// run returns the command's standard output.
func (m module) run(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := m.command(t, name, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, out, &stderr)
	}
	return string(out)
}
