package main

import (
	"bufio"
	"errors"
	"strings"
	"syscall"
	"testing"
)

const hiddenRule = "[[names]]\nmatch = ['*']\n[[names]]\nmatch = ['a']\n"

func TestCheckWarns(t *testing.T) {
	s := newSandbox(t)
	s.write("c.toml", hiddenRule)
	s.finishes(s.command("--check", "--config", "c.toml"), 0, "warning: c.toml:4: names[1].match[0]: ")
	s.finishes(s.command("--check", "--config", "c.toml", "--config", "c.toml"), 0, "is valid")
	s.finishes(s.command("--check", "--config", "b.toml", "--config", "c.toml"), 0, "warning: --config is given twice")
	s.finishes(s.command("--check", "--config", "c.toml", "--socket=@a", "--socket=@b"), 0, "warning: --socket is given twice")
}

func TestWarningsAreLoggedOnceAtStartAndAtReload(t *testing.T) {
	s := newSandbox(t)
	s.write("c.toml", hiddenRule)
	cmd := s.command("--config", "c.toml", "--log-format=text", "--log-format=json")
	stderr, err := cmd.StderrPipe()
	s.check(errors.Join(err, cmd.Start()))
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	d := &daemon{sandbox: s, cmd: cmd, log: bufio.NewScanner(stderr)}
	expect := func(lines ...string) {
		t.Helper()
		for _, want := range lines {
			if !d.log.Scan() || !strings.Contains(d.log.Text(), want) {
				t.Fatalf("got %s, want %s", d.log.Text(), want)
			}
		}
	}
	expect(`"warning":"--log-format is given twice`, `"warning":"c.toml:4: names[1]`, `"ready"`)
	s.write("c.toml", "\n"+hiddenRule)
	s.check(cmd.Process.Signal(syscall.SIGHUP))
	expect(`"warning":"c.toml:5: names[1]`, `"reloaded"`)
	d.stop()
}
