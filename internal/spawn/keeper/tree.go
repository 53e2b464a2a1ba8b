//go:build linux

package keeper

import (
	"strconv"
	"syscall"
)

// signalTree sends sig to the keeper's descendants, and to nobody else. It uses two means, and neither
// trusts a number that could have been reused:
//
//   - A child's pid stays taken until this thread reaps it, and so does the id of the group that it is
//     in. That group holds only descendants, since groups do not span sessions and the command began a
//     session. A signal to a group also reaches a child that is being forked.
//   - Any other descendant is signalled through its directory in /proc, which stands for one process.
//
// A process that both miss becomes a child when its parent dies, so rounds of SIGKILL end them all.
func signalTree(first int, sig syscall.Signal) {
	self, _ := readProcess(atCurrentDir, "/proc/self/stat")
	others := descendants(self)
	children := append(numbers(readFile(atCurrentDir, "/proc/thread-self/children")), first)
	for _, p := range others {
		if p.parent == self.pid { // not every kernel has the file above
			children = append(children, p.pid)
		}
	}

	signals := []syscall.Signal{sig, syscall.SIGCONT} // a stopped process could not act on it
	reached := map[int]bool{}
	for _, pid := range children {
		if !isChild(pid) {
			continue
		}
		if sig == syscall.SIGKILL {
			_ = syscall.Kill(pid, sig) // even one that keeps changing its group
		}
		if group, err := syscall.Getpgid(pid); err == nil && group > 1 && !reached[group] {
			reached[group] = true
			for _, s := range signals {
				_ = syscall.Kill(-group, s)
			}
		}
	}
	if self.pid != syscall.Getpid() {
		clear(reached) // this /proc has the numbers of another PID namespace
	}
	for _, p := range others {
		p.signal(signals, reached)
	}
}

// isChild asks the kernel, and so does not depend on whose numbers /proc shows.
func isChild(pid int) bool {
	return pid > 0 && waitid(onePID, pid, syscall.WEXITED|syscall.WNOHANG|syscall.WNOWAIT) == 0
}

// A process is what /proc showed of one. Its pid and start time together name it for good.
type process struct{ pid, parent, group, started int }

func (p process) dir() string { return "/proc/" + strconv.Itoa(p.pid) }

// descendants lists the processes below root.
func descendants(root process) []process {
	if root.pid == 0 {
		return nil
	}
	byParent := map[int][]process{}
	for _, pid := range listNumbers("/proc") {
		if p, ok := readProcess(atCurrentDir, process{pid: pid}.dir()+"/stat"); ok {
			byParent[p.parent] = append(byParent[p.parent], p)
		}
	}
	// The table was not read in one instant, so it only suggests. A process counts if it names its
	// parent between two sights of that same parent.
	found := []process{root}
	for i := 0; i < len(found); i++ {
		parent := found[i]
		for _, p := range byParent[parent.pid] {
			p, _ = readProcess(atCurrentDir, p.dir()+"/stat")
			if p.parent == root.pid || p.parent == parent.pid && parent.remains() {
				found = append(found, p)
			}
		}
		delete(byParent, parent.pid)
	}
	return found[1:]
}

func (p process) remains() bool {
	now, ok := readProcess(atCurrentDir, p.dir()+"/stat")
	return ok && now.started == p.started
}

// signal passes over a process whose group, as it is by now, was reached. It does nothing before Linux 5.1.
func (p process) signal(signals []syscall.Signal, reached map[int]bool) {
	dir, err := syscall.Open(p.dir(), syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer syscall.Close(dir)
	if now, ok := readProcess(dir, "stat"); ok && now.started == p.started && !reached[now.group] {
		for _, s := range signals {
			_, _, _ = syscall.RawSyscall6(sysPidfdSendSignal, uintptr(dir), uintptr(s), 0, 0, 0, 0)
		}
	}
}

func readProcess(dir int, stat string) (process, bool) { return parseStat(readFile(dir, stat)) }

// parseStat reads "pid (name) state parent group ...". The process chooses its name, which may hold anything.
func parseStat(text string) (process, bool) {
	for end := len(text) - 1; end > 0; end-- {
		if text[end] == ')' {
			rest := numbers(text[end+1:])
			if len(rest) < 20 {
				break
			}
			return process{pid: numbers(text[:end])[0], parent: rest[1], group: rest[2], started: rest[19]}, true
		}
	}
	return process{}, false
}

// numbers splits text at spaces. A word that is no number gives zero.
func numbers(text string) (values []int) {
	start := 0
	for i := 0; i <= len(text); i++ {
		if i == len(text) || text[i] == ' ' {
			if i > start {
				value, _ := strconv.Atoi(text[start:i])
				values = append(values, value)
			}
			start = i + 1
		}
	}
	return values
}
