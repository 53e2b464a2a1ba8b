//go:build linux

// Package gate is the step between a keeper and a confined command. Go runs no code of ours between fork and exec,
// and a keeper that confined one of its own threads would be open to the command. So the keeper starts the
// program's own binary once more, with [Marker]. This package's init catches that, confines its thread, and
// becomes the command. Like package keeper, it imports little more than syscall, so that it runs first.
package gate

import (
	"strconv"
	"syscall"

	"github.com/gobinder/gobinder/internal/spawn/keeper"
)

// Marker is the environment variable that makes a gate of a process. Its value is the descriptor of a stream
// socket, which brings a [Request]. The gate answers with a [Failure], or closes the socket by its exec.
const Marker = "GOBINDER_GATE"

// A Request says what to become. A descriptor that is not given is 0.
type Request struct {
	Path      string
	Program   int  // runs in place of Path
	Script    bool // so its interpreter needs Program
	Args, Env []string

	Ruleset   int    // of Landlock; without it, nothing is confined
	OwnAccess int    // what to add to it for /proc/self
	Filter    string // for seccomp
}

// Fields lists the request's fields for its encoding.
func (r *Request) Fields(f keeper.Fields) {
	f.Texts(&r.Path, &r.Filter)
	f.Numbers(&r.Program, &r.Ruleset, &r.OwnAccess)
	f.Flag(&r.Script)
	f.Lists(&r.Args, &r.Env)
}

// A Failure is the step that failed, and its error number.
type Failure struct {
	Step  string
	Errno int
}

// The steps that callers tell apart.
const (
	StepExec     = "exec"
	StepLandlock = "landlock_restrict_self"
	StepSeccomp  = "seccomp"
)

// Fields lists the failure's fields for its encoding.
func (e *Failure) Fields(f keeper.Fields) {
	f.Texts(&e.Step)
	f.Numbers(&e.Errno)
}

func failed(step string, err error) *Failure {
	errno, _ := err.(syscall.Errno) //nolint:errorlint // package syscall wraps nothing
	return &Failure{step, int(errno)}
}

func init() {
	value, marked := syscall.Getenv(Marker)
	if !marked {
		return
	}
	// Initialisers are locked to the first thread, and exec ends all the others.
	var r Request
	control, _ := strconv.Atoi(value)
	// A gate runs whatever it is asked to, so the marker must gain nobody anything.
	if _, err := syscall.Getpeername(control); err != nil || keeper.DropPrivileges() != nil || keeper.Receive(control, r.Fields) != nil {
		_, _ = syscall.Write(2, []byte("$"+Marker+" is set, and there is no request; unset it to run this program\n"))
		syscall.Exit(1)
	}
	syscall.CloseOnExec(control)
	_, _ = syscall.Write(control, keeper.Encode(r.become().Fields))
	syscall.Exit(127)
}

// become returns only if it fails.
func (r *Request) become() *Failure {
	if r.Ruleset != 0 {
		if failure := r.confine(); failure != nil {
			return failure
		}
	}
	if r.Program == 0 {
		return failed(StepExec, syscall.Exec(r.Path, r.Args, r.Env))
	}
	if !r.Script {
		syscall.CloseOnExec(r.Program)
	}
	_ = syscall.Exec("", nil, nil) // fails, having put back the limit on descriptors that Go raised
	return failed(StepExec, execFile(r.Program, r.Args, r.Env))
}
