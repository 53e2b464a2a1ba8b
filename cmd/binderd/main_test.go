package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/version"
	"github.com/gobinder/gobinder/servicemanager"
)

const beMainEnv = "BINDERD_TEST_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(beMainEnv) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// A sandbox is a directory that stands in for the user's runtime directory.
type sandbox struct {
	*testing.T
	ctx    context.Context
	dir    string
	socket string // the default one
}

func newSandbox(t *testing.T) *sandbox {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	dir, err := os.MkdirTemp("/tmp", "binderd") // t.TempDir can be too long for a socket
	s := &sandbox{T: t, ctx: ctx, dir: dir, socket: filepath.Join(dir, "gobinder", "binder.sock")}
	s.check(err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return s
}

func (s *sandbox) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *sandbox) write(name, text string) {
	s.Helper()
	s.check(os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
}

func (s *sandbox) command(args ...string) *exec.Cmd {
	self, err := os.Executable()
	s.check(err)
	cmd := exec.CommandContext(s.ctx, self, args...)
	cmd.Dir = s.dir
	cmd.Env = append(os.Environ(), beMainEnv+"=1", "XDG_RUNTIME_DIR="+s.dir, "BINDER_SOCKET=", "NOTIFY_SOCKET=", "GORACE=atexit_sleep_ms=0")
	return cmd
}

// finishes runs cmd to its end, and checks its status and what it says.
func (s *sandbox) finishes(cmd *exec.Cmd, status int, says string) {
	s.Helper()
	output, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(string(output), says) {
		s.Errorf("%q: %v, want status %d and %q in:\n%s", cmd.Args[1:], cmd.ProcessState, status, says, output)
	}
}

type daemon struct {
	*sandbox
	cmd *exec.Cmd
	log *bufio.Scanner
}

func (s *sandbox) start(cmd *exec.Cmd) *daemon {
	s.Helper()
	cmd.Args = append(cmd.Args, "--log-format=json")
	stderr, err := cmd.StderrPipe()
	s.check(errors.Join(err, cmd.Start()))
	s.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	d := &daemon{sandbox: s, cmd: cmd, log: bufio.NewScanner(stderr)}
	d.awaitLog("ready")
	return d
}

func (d *daemon) awaitLog(message string) (record struct{ Msg, Error, Line string }) {
	d.Helper()
	for !strings.HasPrefix(record.Msg, message) {
		if !d.log.Scan() || json.Unmarshal(d.log.Bytes(), &record) != nil {
			d.Fatalf("waiting for %q, the log ended or was not JSON: %s", message, d.log.Text())
		}
	}
	return record
}

func (d *daemon) stop() {
	d.Helper()
	d.check(d.cmd.Process.Signal(syscall.SIGTERM))
	d.awaitLog("stopped")
	d.check(d.cmd.Wait())
}

func (s *sandbox) connect(socket string) *binder.Process {
	s.Helper()
	proc, err := binder.Connect(s.ctx, binder.WithSocket(socket))
	s.check(err)
	s.Cleanup(func() { proc.Close() })
	return proc
}

func TestFlags(t *testing.T) {
	s := newSandbox(t)
	s.write("good.toml", "\ufeff[permissions.p]\r\nusers = ['*']\r\n")
	s.write("bad.toml", "[connect]\nuser = []\n")
	s.finishes(s.command("--version"), 0, version.String())
	s.finishes(s.command("--check", "--config", "good.toml"), 0, "permissions: 1")
	s.finishes(s.command("--check", "--config", "bad.toml"), 1, "bad.toml:2: connect.user: unknown key")
	s.finishes(s.command("--config", "bad.toml"), 1, "bad.toml:2:")
	s.finishes(s.command("--config", "absent.toml"), 1, "no such file")
	s.finishes(s.command("--check"), 1, "needs --config")
	s.finishes(s.command("--log-level", "loud"), 1, "debug, info, warn or error")
	s.finishes(s.command("--log-format", "xml"), 1, "text or json")
}

func TestLifeOnTheDefaultSocket(t *testing.T) {
	s := newSandbox(t)
	first := s.start(s.command())
	if info, err := os.Stat(filepath.Dir(s.socket)); err != nil || info.Mode().Perm() != 0o700 {
		t.Fatalf("the socket's directory: %v, %v", info, err)
	}
	s.finishes(s.command(), 1, "already running")
	s.check(s.connect(s.socket).ContextManager().Ping(s.ctx))

	_, _ = first.cmd.Process.Kill(), first.cmd.Wait()
	second := s.start(s.command())
	s.check(s.connect(s.socket).ContextManager().Ping(s.ctx))
	second.stop()
	if _, err := os.Stat(s.socket); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket after a clean stop: %v", err)
	}
}

func TestAnUnsafeDirectoryIsRefused(t *testing.T) {
	s := newSandbox(t)
	dir := filepath.Dir(s.socket)
	s.check(os.Symlink(".", dir))
	s.finishes(s.command(), 1, "is a link")
	s.check(errors.Join(os.Remove(dir), os.Mkdir(dir, 0o700), os.Chmod(dir, 0o777)))
	s.finishes(s.command(), 1, "has mode 0777")
	if os.Geteuid() != 0 {
		t.Skip("giving the directory to another user needs root")
	}
	s.check(errors.Join(os.Chmod(dir, 0o700), os.Chown(dir, 1001, 1001)))
	s.finishes(s.command(), 1, "belongs to uid 1001")
}

func TestReloadKeepsTheOldRulesIfTheNewAreWrong(t *testing.T) {
	s := newSandbox(t)
	s.write("c.toml", "")
	d := s.start(s.command("--config", "c.toml", "--socket", "own.sock"))
	proc := s.connect(filepath.Join(s.dir, "own.sock"))
	wantPermission := func(want bool) {
		t.Helper()
		if got, err := proc.HasPermission(s.ctx, binder.Caller(s.ctx), "p"); got != want || err != nil {
			t.Fatalf("HasPermission = %v, %v; want %v", got, err, want)
		}
	}
	wantPermission(false)

	s.write("c.toml", fmt.Sprintf("permissions.p.users = [%d]", os.Geteuid()))
	s.check(d.cmd.Process.Signal(syscall.SIGHUP))
	d.awaitLog("reloaded")
	wantPermission(true)

	s.write("c.toml", "\npermissions.p.user = []")
	s.check(d.cmd.Process.Signal(syscall.SIGHUP))
	if record := d.awaitLog("reload failed"); !strings.Contains(record.Error, "c.toml:2:") {
		t.Errorf("the log says %q, want the line", record.Error)
	}
	wantPermission(true)
	d.stop()
}

// activated returns a command that is given a socket as systemd would give it.
func (s *sandbox) activated(network, path string, args ...string) *exec.Cmd {
	listener, err := net.ListenUnix(network, &net.UnixAddr{Name: path})
	s.check(err)
	file, err := listener.File()
	s.check(err)
	s.Cleanup(func() { _, _ = file.Close(), listener.Close() })
	cmd := s.command(args...)
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" "$@"`}, cmd.Args...)
	cmd.ExtraFiles = []*os.File{file}
	return cmd
}

func TestUnderSystemd(t *testing.T) {
	s := newSandbox(t)
	notifyPath, path := filepath.Join(s.dir, "notify"), filepath.Join(s.dir, "activated")
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: notifyPath})
	s.check(err)
	defer systemd.Close()
	s.check(systemd.SetReadDeadline(time.Now().Add(time.Minute)))
	hears := func(want string) {
		t.Helper()
		packet := make([]byte, 256)
		if n, err := systemd.Read(packet); err != nil || !strings.HasPrefix(string(packet[:n]), want) {
			t.Fatalf("systemd heard %q, %v; want %q", packet[:max(n, 0)], err, want)
		}
	}

	s.write("c.toml", `[[services]]
name = "env"
command = ["sh", "-c", "echo $BINDER_SOCKET$NOTIFY_SOCKET$LISTEN_FDS$LISTEN_PID"]`)
	cmd := s.activated("unixpacket", path, "--config", "c.toml")
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+notifyPath)
	d := s.start(cmd)
	hears("READY=1")

	if _, err := servicemanager.New(s.connect(path)).Get(s.ctx, "env"); !errors.Is(err, servicemanager.ErrStartFailed) {
		t.Errorf("Get = %v", err)
	}
	if got := d.awaitLog("service output").Line; got != path {
		t.Errorf("a service was given %q, want the socket and nothing of systemd's", got)
	}

	s.check(d.cmd.Process.Signal(syscall.SIGHUP))
	hears("RELOADING=1\nMONOTONIC_USEC=")
	hears("READY=1")
	d.stop()
	hears("STOPPING=1")
	if _, err := os.Stat(path); err != nil {
		t.Errorf("systemd's socket after the stop: %v", err)
	}

	s.finishes(s.activated("unix", path+"2"), 1, "ListenSequentialPacket=")
}
