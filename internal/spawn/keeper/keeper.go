//go:build linux

// Package keeper is the process that stands between a program and a command that it starts. It adopts
// the command's orphans, so that the whole tree stays below it, and ends that tree when it is told to
// or when the program is gone. It leaves once the tree is empty.
//
// A keeper is the program's own binary, started again with [Marker], and caught by this package's
// init. Go initialises a package as soon as its imports allow, so with little more than syscall
// imported, that comes before package os, and before whatever the program would do with it.
package keeper

import (
	"syscall"
)

// Name is what ps shows for a keeper.
const Name = "binder-keeper"

const (
	prSetChildSubreaper = 36
	sysPidfdSendSignal  = 424
	sysPidfdOpen        = 434

	firstPause, maxPause = 1e6, 1e9 // nanoseconds between rounds of SIGKILL
	reapsPerTurn         = 1024     // so that a stream of orphans cannot keep an order waiting
)

func init() {
	if _, marked := syscall.Getenv(Marker); marked {
		// Initialisers are locked to the first thread, which alone forks, signals and reaps.
		if err := run(); err != nil {
			_, _ = syscall.Write(2, []byte(Name+": "+err.Error()+"\n"))
			syscall.Exit(1)
		}
		syscall.Exit(0)
	}
}

func run() error {
	if err := DropPrivileges(); err != nil {
		return err
	}
	request, err := readRequest()
	if err != nil {
		return err
	}
	if _, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, prSetChildSubreaper, 1, 0); errno != 0 {
		return errno
	}
	setName(Name)
	resetSignals()
	closeStrays(FirstExtraFD + len(request.Extra))
	parent, gone := openParent(request.Parent)
	if gone && !request.Adopt {
		syscall.Exit(1)
	}

	Report{Kind: Starting}.send(0)
	pid, err := request.start()
	if errno, failed := err.(syscall.Errno); failed { //nolint:errorlint // ForkExec wraps nothing
		Report{Kind: Failed, Value: uint32(errno)}.send(0)
		return nil
	}
	// What is meant for the program, by its name or its control group, must not cost the tree its keeper.
	ignore(syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM)
	killGroupAtExit(pid)
	_ = syscall.Chdir("/") // to keep no file system busy
	Report{Kind: Started, PID: pid}.send(0)

	orders := make(chan syscall.Signal)
	if gone {
		_ = syscall.Shutdown(ControlFD, syscall.SHUT_RDWR) // a fork of the program may hold the other end
	}
	go listen(orders, parent, request.Grace)
	keep(pid, orders)
	Report{Kind: Empty}.send(0)
	return nil
}

// start runs the command in a session of its own, and closes the files that were here only for it.
func (r *Request) start() (int, error) {
	files := []uintptr{0, 1, 2}
	defer syscall.Close(0)
	if r.Adopt {
		var pid int
		c := codec{reading: true, data: make([]byte, PIDSize)}
		err := readFull(ControlFD, c.data)
		number(&c, &pid)
		return pid, err
	}
	for i, open := range r.Extra {
		fd := -1
		if open {
			fd = FirstExtraFD + i
			defer syscall.Close(fd)
		}
		files = append(files, uintptr(fd))
	}
	r.Sys.Setsid, r.Sys.Pdeathsig = true, syscall.SIGKILL
	return syscall.ForkExec(r.Path, r.Args, &syscall.ProcAttr{Dir: r.Dir, Env: r.Env, Files: files, Sys: &r.Sys})
}

// keep reaps and signals until there is no child left, and hence no descendant.
func keep(first int, orders <-chan syscall.Signal) {
	exits, again := make(chan struct{}), make(chan struct{})
	go func() {
		for {
			_ = waitid(anyChild, 0, syscall.WEXITED|syscall.WNOWAIT) // reap sees any error too
			exits <- struct{}{}
		}
	}()
	var sent syscall.Signal
	for reap(&first) {
		select {
		case <-exits:
		case <-again:
		case order := <-orders:
			if order == sent || sent == syscall.SIGKILL {
				continue
			}
			if sent = order; order != syscall.SIGKILL {
				signalTree(first, order)
				continue
			}
			go func() {
				for pause := int64(firstPause); ; pause = min(2*pause, maxPause) {
					sleep(pause)
					again <- struct{}{}
				}
			}()
		}
		if sent == syscall.SIGKILL {
			signalTree(first, sent)
		}
	}
}

// reap reports the children that have ended, and whether any is left. It clears first once that has ended.
func reap(first *int) bool {
	for range reapsPerTurn {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		if pid <= 0 {
			return err != syscall.ECHILD
		}
		flags := syscall.MSG_DONTWAIT
		if pid == *first {
			*first, flags = 0, 0
		}
		Report{Kind: Exited, PID: pid, Value: uint32(status)}.send(flags)
	}
	return true
}

// listen passes on the program's orders, and gives its own once the program is gone.
func listen(orders chan<- syscall.Signal, parent int, grace int64) {
	var order [1]byte
	for input := newWatch(ControlFD, parent); input.next() != parent && readFull(ControlFD, order[:]) == nil; {
		orders <- syscall.Signal(order[0])
	}
	_ = syscall.Shutdown(ControlFD, syscall.SHUT_RDWR) // a report may be waiting for room
	go discardOutput()
	orders <- syscall.SIGTERM
	sleep(grace)
	orders <- syscall.SIGKILL
}

// discardOutput lets a service that prints as it stops do so, with no SIGPIPE and no full pipe.
func discardOutput() {
	buffer := make([]byte, 64<<10)
	for output := newWatch(OutputFD); output.next() == OutputFD; {
		_, _ = syscall.Read(OutputFD, buffer)
	}
}

// openParent returns a pidfd for the program, or -1. The socket tells of its death too, but not while
// a child that it forked without exec still holds the other end.
func openParent(pid int) (pidfd int, gone bool) {
	fd, _, errno := syscall.RawSyscall(sysPidfdOpen, uintptr(pid), 0, 0)
	if parent := syscall.Getppid(); parent == 0 { // it is outside this PID namespace
		return -1, false
	} else if parent != pid || errno != 0 {
		return -1, parent != pid
	}
	return int(fd), false
}

// closeStrays closes the descriptors from first up that the program left open across exec, and keeps
// the keeper's own from the command.
func closeStrays(first int) {
	for fd := ControlFD; fd < first; fd++ {
		syscall.CloseOnExec(fd)
	}
	for _, fd := range listNumbers("/proc/self/fd") {
		flags, _, errno := syscall.RawSyscall(syscall.SYS_FCNTL, uintptr(fd), syscall.F_GETFD, 0)
		if fd >= first && errno == 0 && flags&syscall.FD_CLOEXEC == 0 {
			syscall.Close(fd)
		}
	}
}

// killGroupAtExit has the kernel kill a process group when this process ends, even by SIGKILL. The
// kernel closes one end of the pipe first, and then signals the owner of the other. It remembers the
// group itself and not its number, which may by then be another's.
func killGroupAtExit(group int) {
	var ends [2]int
	if syscall.Pipe2(ends[:], syscall.O_CLOEXEC) != nil {
		return
	}
	for _, fd := range ends {
		for _, set := range [][2]int{{syscall.F_SETOWN, -group}, {syscall.F_SETSIG, int(syscall.SIGKILL)}, {syscall.F_SETFL, syscall.O_ASYNC}} {
			_, _, _ = syscall.RawSyscall(syscall.SYS_FCNTL, uintptr(fd), uintptr(set[0]), uintptr(set[1]))
		}
	}
}
