//go:build linux

package plugin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/plugin/internal/probe"
)

// roles are the programs that the test binary becomes when its first argument names one.
var roles = map[string]func(){
	"serve": func() {
		Serve(newProber(), probe.NewExtraStub(extra{}))
		fmt.Println("cleaned up")
	},
	"versions": func() {
		(&Server{Versions: map[int][]*binder.Object{1: {newProber()}, 2: {probe.NewExtraStub(extra{})}, 5: {newProber()}}}).Serve()
	},
	"exit":      func() { fmt.Println("no licence"); os.Exit(3) },
	"exit 0":    func() {},
	"panic":     func() { panic("no database") },
	"hang":      func() { fmt.Println("waiting for a lock"); time.Sleep(time.Hour) },
	"twins":     func() { Serve(newProber(), newProber()) },
	"other":     func() { Serve(otherProber()) },
	"stubborn":  func() { Serve(newProber()); signal.Ignore(syscall.SIGTERM); time.Sleep(time.Hour) },
	"bad stop":  func() { Serve(newProber()); panic("cannot flush") },
	"host":      beHost,
	"by itself": joinByHand,
	"by hand":   func() { Serve(probe.NewProbeStub(prober{}, binder.WithDescription(""))) },
}

func init() {
	// It does as the file says, so that a test can change what a restart finds.
	roles["as told"] = func() {
		role, _ := os.ReadFile(os.Args[2])
		roles[string(role)]()
	}
}

func newProber() *binder.Object { return probe.NewProbeStub(prober{}) }

// otherProber was built from a definition in which act has another name.
func otherProber() *binder.Object {
	description, _ := newProber().Description(context.Background())
	return probe.NewProbeStub(prober{}, binder.WithDescription(strings.Replace(description, `"act"`, `"erase"`, 1)))
}

type extra struct{}

func (extra) Twice(_ context.Context, n int32) (int32, error) { return 2 * n, nil }

type prober struct{}

var setting string

func (prober) Act(ctx context.Context, order, argument string) (string, error) {
	switch order {
	case "pid":
		return fmt.Sprint(os.Getpid()), nil
	case "caller":
		return fmt.Sprint(binder.Caller(ctx).PID), nil
	case "uid":
		return fmt.Sprint(os.Getuid()), nil
	case "args":
		return strings.Join(os.Args[2:], ","), nil
	case "env":
		return os.Getenv(argument), nil
	case "dir":
		return os.Getwd()
	case "session":
		sid, err := unix.Getsid(0)
		return fmt.Sprint(sid), err
	case "set":
		setting = argument
	case "get":
		return setting, nil
	case "log":
		slog.Debug("fine print")
		slog.Warn("disk is filling", "free", 7)
		fmt.Println("plain text")
	case "crash":
		go panic(argument)
		select {}
	case "helper panics":
		cmd := exec.Command(self, "panic")
		cmd.Stderr = os.Stderr
		_ = cmd.Run()
		fmt.Println("giving up")
		os.Exit(1)
	case "handler panic":
		panic(argument)
	case "dead object":
		return "", binder.ErrDeadObject
	case "block":
		<-ctx.Done()
		return "", ctx.Err()
	case "daemon": // in a session of its own, and deaf to SIGTERM if the argument says so
		cmd := exec.Command("/bin/sh", "-c", argument+"echo $$; exec sleep 1000")
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		out, _ := cmd.StdoutPipe()
		var pid string
		if err := cmd.Start(); err != nil {
			return "", err
		}
		_, err := fmt.Fscan(out, &pid)
		return pid, err
	case "read":
		text, err := os.ReadFile(argument)
		return string(text), err
	case "write":
		return "", os.WriteFile(argument, []byte("written"), 0o600)
	case "dial":
		network, address, _ := strings.Cut(argument, " ")
		conn, err := net.Dial(network, address)
		if err != nil {
			return "", err
		}
		return "", conn.Close()
	default:
		return "", errors.ErrUnsupported
	}
	return "", nil
}

func (p prober) Relay(ctx context.Context, other probe.ProbeProxy, order, argument string) (string, error) {
	answer, err := other.Act(ctx, order, argument)
	if err == nil && order == "then" {
		return p.Act(ctx, answer, argument)
	}
	return answer, err
}

func (prober) Read(_ context.Context, file *os.File) (*blob.Blob, error) {
	defer file.Close()
	content, err := io.ReadAll(file)
	if err != nil {
		return nil, err
	}
	return blob.From(content)
}

func (prober) Store(_ context.Context, content *blob.Blob) (*os.File, error) {
	defer content.Release()
	return fileWith(content.View())
}

func (prober) Mirror(_ context.Context, other probe.ProbeProxy) (probe.ProbeProxy, error) {
	if other.Object() == nil {
		other = probe.AsProbe(newProber())
	}
	return other, nil
}

func fileWith(content []byte) (*os.File, error) {
	fd, err := unix.MemfdCreate("content", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "content")
	_, err = file.WriteAt(content, 0)
	return file, err
}

// beHost prints the pids of a plugin that will not stop and of its daemon, and waits to be killed.
func beHost() {
	ctx, c := context.Background(), role("stubborn")
	c.StopTimeout = 50 * time.Millisecond
	p, err := Start(ctx, c)
	if err != nil {
		panic(err)
	}
	client, _ := Get(ctx, p, probe.AsProbe)
	daemon, _ := client.Act(ctx, "daemon", `trap "" TERM;`)
	fmt.Println(p.PID(), daemon)
	time.Sleep(time.Hour)
}
