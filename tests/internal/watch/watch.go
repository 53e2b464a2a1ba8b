// Package watch lets a test see what processes and brokers hold, and wait for that to change.
package watch

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gobinder/gobinder/report"
)

// Patience is how long a test waits for something that must happen.
const Patience = 30 * time.Second

// T is the part of testing.TB that a child process can supply too.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Until polls, for state that announces no change. It returns check's last error after [Patience].
func Until(check func() error) error {
	deadline := time.Now().Add(Patience)
	for pause := 100 * time.Microsecond; ; pause = min(2*pause, 50*time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

// Becomes waits until get returns want.
func Becomes[V comparable](t T, what string, want V, get func() V) {
	t.Helper()
	if err := Until(func() error {
		if got := get(); got != want {
			return fmt.Errorf("%s: %+v, want %+v", what, got, want)
		}
		return nil
	}); err != nil {
		t.Fatalf("%v", err)
	}
}

// Tables returns the sizes of the broker's tables, without the counters that only grow.
func Tables(snapshot *report.Snapshot) report.Stats {
	s := snapshot.Stats
	return report.Stats{
		Processes: s.Processes, Nodes: s.Nodes, Handles: s.Handles, Lanes: s.Lanes,
		InFlight: s.InFlight, Descriptors: s.Descriptors, QueuedBytes: s.QueuedBytes,
	}
}

// Descriptors returns how many descriptors a process has open, or -1 if it has gone.
func Descriptors(pid int) int {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	if err != nil {
		return -1
	}
	return len(entries)
}

// Mappings returns how many memfds a process has mapped.
func Mappings(pid int) int { return strings.Count(read(pid, "maps"), "/memfd:") }

// Holds reports whether a process has a descriptor or a mapping of something whose name contains name.
func Holds(pid int, name string) bool {
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // the pattern is valid
	return strings.Contains(read(pid, "maps"), name) || slices.ContainsFunc(links, func(link string) bool {
		target, _ := os.Readlink(link) // it may have been closed
		return strings.Contains(target, name)
	})
}

// Resident returns a process's resident memory in bytes, shared pages included.
func Resident(pid int) int {
	var size, pages int
	_, _ = fmt.Sscan(read(pid, "statm"), &size, &pages)
	return pages * os.Getpagesize()
}

// CPU returns the time for which a process's present threads have run.
func CPU(pid int) (total time.Duration) {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, thread := range threads {
		var ran int64
		_, _ = fmt.Sscan(read(pid, "task/"+thread.Name()+"/schedstat"), &ran)
		total += time.Duration(ran)
	}
	return total
}

// read returns nothing of a process that has gone.
func read(pid int, name string) string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	return string(text)
}
