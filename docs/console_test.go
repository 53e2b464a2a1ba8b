package docs_test

import (
	"log/slog"
	"path"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/spawn"
)

var backgroundRun = regexp.MustCompile(`^go run (\S+) &$`)

// follow types the page's console blocks, with a broker in place of the reader's binderd.
func (m module) follow(t *testing.T, p page) {
	broker, err := host.Start(t.Context(), host.Config{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer broker.Close()
	t.Setenv(binder.SocketEnv, broker.Socket())

	compared := 0
	for _, b := range p.blocks {
		if b.language != "console" {
			continue
		}
		for _, step := range strings.Split("\n"+b.text, "\n$ ")[1:] {
			line, want, _ := strings.Cut(step, "\n")
			if line == "go mod tidy" {
				continue // it may need the network, and the module has the library's own go.sum
			}
			if pkg := captures(backgroundRun, line); pkg != nil {
				m.startServer(t, pkg[0])
				continue
			}
			if line == "bin/english" { // a plugin that is run by hand complains, and fails
				line = "! " + line + " 2>&1"
			}
			got := m.run(t, "sh", "-c", line)
			pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(want)), "…", ".*")
			if !regexp.MustCompile(`\A` + pattern + `\z`).MatchString(strings.TrimSpace(got)) {
				t.Errorf("%s:%d: %s printed\n%s\nand the page shows\n%s", p.path, b.line, line, got, want)
			}
			compared++
		}
	}
	if compared == 0 {
		t.Errorf("%s has no commands to run", p.path)
	}
}

// startServer runs a program until the test ends. Under go run, it would outlive a killed test.
func (m module) startServer(t *testing.T, pkg string) {
	m.run(t, "go", "build", "-o", "bin/", pkg)
	exited, err := spawn.Start(m.command(t, "./bin/"+path.Base(pkg)), syscall.SIGKILL, func(line string) { t.Log(line) })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { t.Logf("%s ended: %v", pkg, <-exited) }) // killed with the test's context
}
