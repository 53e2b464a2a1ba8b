// Package confine starts a tree of processes that can reach only what it is given. It needs no root and no
// namespace. Landlock limits its paths, and keeps it from other processes; a seccomp filter takes away sockets,
// and what Landlock leaves open. Both are in force before the command's first instruction: see package gate.
package confine

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"time"

	"github.com/gobinder/gobinder/internal/spawn"
)

// ErrUnsupported means that this system lacks something that confinement needs. Nothing has been run.
var ErrUnsupported = errors.New("this system cannot confine a program")

// A Policy is what a command may reach, beyond its own file and what every program needs of the system.
type Policy struct {
	// ReadOnly paths can be read and run, and Writable ones changed too. A directory stands for all below it.
	// Each must exist, and one that is relative starts from this process's directory. None that is
	// read-only may be within a writable one, and none may lead through a writable one and out again.
	ReadOnly, Writable []string
	// Network permits IP sockets, to and from anywhere. Unix sockets stay forbidden.
	Network bool
}

// Options say how to start a command.
type Options struct {
	// Grace and Log are those of [spawn.StartLogged].
	Grace time.Duration
	Log   spawn.Log
	// Program, if set, is run in place of the command's path. It stays the caller's.
	Program *os.File
	// Policy, if set, confines the command. It then has no environment but the one that it is given.
	Policy *Policy
	// Warn, if set, is told what this kernel leaves open that a later one would not.
	Warn func(gap string)
}

// Start is [spawn.StartLogged] with a policy, an open program, or both. It returns once the command runs.
func Start(ctx context.Context, cmd *exec.Cmd, o Options) (*spawn.Tree, error) {
	if o.Policy == nil && o.Program == nil {
		return spawn.StartLogged(ctx, cmd, o.Grace, o.Log)
	}
	return start(ctx, cmd, o)
}
