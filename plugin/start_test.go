//go:build linux

package plugin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
)

func TestAFailedStartSaysWhy(t *testing.T) {
	text := role("serve")
	text.Path = filepath.Join(t.TempDir(), "text")
	check(t, os.WriteFile(text.Path, []byte("plain text"), 0o700))
	missing := role("serve")
	missing.Path = filepath.Join(t.TempDir(), "missing")
	for name, test := range map[string]struct {
		config Config
		kind   error
		code   int
		text   string
	}{
		"exit":           {role("exit"), ErrExited, 3, "plugin probe: exited at start (exit status 3); its last output:\n\tno licence"},
		"forgets Serve":  {role("exit 0"), ErrExited, 0, "exited at start (exit status 0)"},
		"panic":          {role("panic"), ErrExited, 2, "exited at start (exit status 2): panic: no database"},
		"bad objects":    {role("twins"), ErrExited, 1, "two objects of the interface gobinder.probe.IProbe"},
		"failing script": {script(t, "echo no library >&2; exit 127"), ErrExited, 127, "with no sign of being a plugin (exit status 127); its last output:\n\tno library"},
		"other program":  {script(t, "echo usage"), ErrNotPlugin, 0, "(exit status 0); its last output:\n\tusage"},
		"garbage":        {script(t, "echo hi >&3"), ErrNotPlugin, 0, `it sent "hi\n" in place of a greeting`},
		"no program":     {text, ErrNotPlugin, -1, "exec format error"},
		"missing":        {missing, fs.ErrNotExist, -1, missing.Path},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Start(bounded(t), test.config)
			equal(t, "the exit code", failed(t, err, test.kind, test.text).ExitCode, test.code)
		})
	}
}

// deadline is a context whose time runs out when the test says so.
type deadline struct {
	context.Context
	passed chan struct{}
}

func (d deadline) Done() <-chan struct{} { return d.passed }

func (d deadline) Err() error {
	if isClosed(d.passed) {
		return context.DeadlineExceeded
	}
	return nil
}

func TestAHungPluginIsToldFromAnotherProgram(t *testing.T) {
	for kind, c := range map[error]Config{ErrHung: role("hang"), ErrNotPlugin: script(t, "echo waiting for a lock; exec sleep 1000")} {
		ctx, log, result := deadline{context.Background(), make(chan struct{})}, newJournal(), make(chan error)
		c.Logger = log.logger()
		go func() {
			_, err := Start(ctx, c)
			result <- err
		}()
		log.await(t, "waiting for a lock")
		close(ctx.passed)
		err := receive(t, result)
		is(t, err, context.DeadlineExceeded)
		equal(t, "the signal", failed(t, err, kind, "(killed by the host)", "\twaiting for a lock").Signal, syscall.SIGKILL)
	}
}

func TestStartTimeoutAndCancellation(t *testing.T) {
	c := script(t, "exec sleep 1000")
	c.StartTimeout = 20 * time.Millisecond
	_, err := Start(bounded(t), c)
	is(t, err, context.DeadlineExceeded)
	contains(t, err.Error(), "after 20ms")

	ctx, cancel := context.WithCancel(t.Context())
	c = role("serve")
	c.OnStart = func(ctx context.Context, p *Plugin) error {
		cancel()
		return p.Ping(ctx)
	}
	_, err = Start(ctx, c)
	failed(t, err, context.Canceled)
}

func TestABadConfigurationIsRefused(t *testing.T) {
	sum := strings.Repeat("0", 64)
	for want, c := range map[string]Config{
		`Env has "LANG", expected NAME=value`: {Path: "true", Env: []string{"LANG"}},
		"chdir " + self + ": not a directory": {Path: "true", Dir: self},
		"no Path":                             {},
		"both Attach and InProcess":           {Attach: "a", InProcess: new(Server)},
		"cannot be enforced with Attach":      {Path: self, Attach: "a", SHA256: sum},
		"since the host starts no":            {InProcess: new(Server), Confine: new(Confinement)},
		"expected 64 hexadecimal digits":      {Path: self, SHA256: sum[2:]},
		"StopTimeout -1s":                     {Path: self, StopTimeout: -time.Second},
		"65 bytes long, limit 64":             {Attach: strings.Repeat("a", 65)},
		"0 versions, permitted: 1 to":         {InProcess: new(Server)},
		"object 1 of version 1 is nil":        {InProcess: &Server{Versions: map[int][]*binder.Object{1: {nil}}}},
	} {
		_, err := Start(bounded(t), c)
		contains(t, fmt.Sprint(err), want)
	}
}

func TestRunByHandAPluginSaysWhatItIs(t *testing.T) {
	out, err := exec.CommandContext(bounded(t), self, "versions").CombinedOutput()
	exit, _ := errors.AsType[*exec.ExitError](err)
	equal(t, "whether it failed", exit != nil && exit.ExitCode() == 1, true)
	contains(t, string(out), "this program is a plugin", "version 2: gobinder.probe.IExtra\n", debugEnv)
}

func sumOf(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	check(t, err)
	return fmt.Sprintf("%X", sha256.Sum256(content))
}

func TestTheChecksumIsOfWhatRuns(t *testing.T) {
	trace := filepath.Join(t.TempDir(), "trace")
	c := script(t, "exec "+self+" serve")
	c.SHA256, c.Restarts = sumOf(t, c.Path), 1
	p, client := startProbe(t, c)

	check(t, os.WriteFile(c.Path, []byte("#!/bin/sh\necho ran >"+trace+"\n"), 0o700)) // in place
	before := p.PID()
	_, err := client.Act(bounded(t), "crash", "boom")
	is(t, err, ErrCrashed)
	equal(t, "whether it is the same process", act(t, client, "pid", "") == fmt.Sprint(before), false)

	_, err = Start(bounded(t), c)
	failed(t, err, ErrChecksum, strings.ToLower(sumOf(t, c.Path)), c.SHA256)
	_, err = os.Stat(trace)
	is(t, err, fs.ErrNotExist)
}

func init() {
	// It is a host that never looks whether it is meant to be the plugin. The file is the test's own brake.
	roles["starts itself"] = func() {
		if os.Mkdir(os.Args[2], 0o700) != nil {
			os.Exit(9)
		}
		_, err := Start(context.Background(), role("starts itself", os.Args[2]))
		fmt.Println(err)
	}
}

func TestAHostThatStartsItselfIsStopped(t *testing.T) {
	_, err := Start(bounded(t), role("starts itself", t.TempDir()+"/ran"))
	failed(t, err, ErrExited, "would start itself without end")
}
