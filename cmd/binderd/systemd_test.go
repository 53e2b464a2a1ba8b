package main

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/servicemanager"
)

func TestTheUnits(t *testing.T) {
	shared := map[string]string{"Service.Type": "notify", "Service.KillMode": "mixed", "Service.OOMPolicy": "continue", "Unit.Requires": "binderd.socket"}
	for scope, limit := range map[string]string{"system": "1024:524288", "user": ""} {
		unit := readUnit(t, scope, "binderd.service")
		for key, want := range shared {
			if unit[key] != want {
				t.Errorf("%s: %s=%s, want %s", scope, key, unit[key], want)
			}
		}
		if got := unit["Service.LimitNOFILE"]; got != limit {
			t.Errorf("%s: LimitNOFILE=%s, want %q, which leaves the soft limit of services alone", scope, got, limit)
		}
		if socket := readUnit(t, scope, "binderd.socket"); socket["Socket.ListenSequentialPacket"] == "" || socket["Socket.Accept"] != "" {
			t.Errorf("%s: the socket unit must pass one listening packet socket: %v", scope, socket)
		}
	}
}

// readUnit returns the last value of each Section.Key.
func readUnit(t *testing.T, scope, name string) map[string]string {
	text, err := os.ReadFile(filepath.Join("../../packaging/systemd", scope, name))
	if err != nil {
		t.Fatal(err)
	}
	values, section := map[string]string{}, ""
	for line := range strings.SplitSeq(string(text), "\n") {
		if key, value, ok := strings.Cut(line, "="); ok && line[0] != '#' {
			values[section+"."+key] = value
		} else if strings.HasPrefix(line, "[") {
			section = strings.Trim(line, "[]")
		}
	}
	return values
}

// fill writes until nothing more fits.
func fill(to interface {
	Write([]byte) (int, error)
	SetWriteDeadline(time.Time) error
}) {
	for err := error(nil); err == nil; _, err = to.Write(make([]byte, 4096)) {
		_ = to.SetWriteDeadline(time.Now().Add(50 * time.Millisecond))
	}
}

func TestAFullLogDelaysNeitherStartNorStop(t *testing.T) {
	s := newSandbox(t)
	unread, log, err := os.Pipe()
	s.check(err)
	defer unread.Close()
	defer log.Close()
	fill(log)
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(s.dir, "notify")})
	s.check(err)
	defer systemd.Close()
	s.check(systemd.SetReadDeadline(time.Now().Add(20 * time.Second)))

	s.write("c.toml", "[[services]]\nname = 'a'\ncommand = ['echo']")
	cmd := s.command("--config", "c.toml")
	cmd.Stderr, cmd.Env = log, append(cmd.Env, "NOTIFY_SOCKET="+systemd.LocalAddr().String())
	s.check(cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	hears := func() {
		t.Helper()
		_, err := systemd.Read(make([]byte, 256))
		s.check(err)
	}
	hears()
	if _, err := servicemanager.New(s.connect(s.socket)).Get(s.ctx, "a"); err == nil || s.ctx.Err() != nil {
		t.Fatal("Get:", err)
	}
	s.check(cmd.Process.Signal(syscall.SIGHUP))
	hears()
	hears()
	s.check(cmd.Process.Signal(syscall.SIGTERM))
	s.check(cmd.Wait())
}

func TestAStopDoesNotWaitForAReload(t *testing.T) {
	s := newSandbox(t)
	s.write("c.toml", "")
	d := s.start(s.command("--config", "c.toml"))
	path := filepath.Join(s.dir, "c.toml")
	s.check(os.Remove(path))
	s.check(syscall.Mkfifo(path, 0o600))
	s.check(d.cmd.Process.Signal(syscall.SIGHUP))
	stuck, err := os.OpenFile(path, os.O_WRONLY, 0) // returns once the broker has opened it
	s.check(err)
	defer stuck.Close()
	d.stop()
}
