//go:build linux && (amd64 || arm64)

// Package script makes a prepared series of system calls, in assembly that never touches the stack. That is
// what the child of a vfork may do, where no Go code may run.
//
// It imports nothing, so that Go initialises it before package syscall.
package script

import "unsafe"

// A Step is one system call. The assembly knows the layout.
type Step struct {
	trap uintptr
	args [4]uintptr
	// Result is what the kernel returned, which is negative for an error.
	Result int
	// Next follows a success, but in the child of a clone, Child does. With nil, Run returns. So every path
	// of a child must end in exec or exit.
	Next, Child, Failed *Step

	keep [4]unsafe.Pointer
}

// An Arg is a number or an address.
type Arg struct {
	n uintptr
	p unsafe.Pointer
}

// N is a number as an argument.
func N(n int) Arg { return Arg{n: uintptr(n)} }

// P is an address as an argument.
func P[T any](p *T) Arg { return Arg{p: unsafe.Pointer(p)} }

// Call returns a step with up to four arguments. It is not inlined, so that what they point to is on the
// heap, where it does not move.
//
//go:noinline
func Call(trap uintptr, args ...Arg) *Step {
	s := &Step{trap: trap}
	for i, a := range args {
		s.args[i], s.keep[i] = a.n+uintptr(a.p), a.p
	}
	return s
}

// Chain makes the steps follow each other, and sends each to failed if it fails. It returns the first.
func Chain(failed *Step, steps ...*Step) *Step {
	for i, s := range steps {
		if s.Failed = failed; i > 0 {
			steps[i-1].Next = s
		}
	}
	return steps[0]
}

// Run makes the calls from first on. The runtime cannot interrupt it, so they must not wait long.
func Run(first *Step)

func sysPrlimit() uintptr

// FileLimit is the limit on open files with which the program began. Package syscall raises it, and gives
// it back only to its own children.
var FileLimit = func() (limit [2]uint64) {
	const files = 7
	Run(Call(sysPrlimit(), N(0), N(files), N(0), P(&limit)))
	return limit
}()
