//go:build linux

// Package cgroup makes a control group with a CPU quota, in either version of the interface. It
// changes no group but its own.
package cgroup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// period is the kernel's default, in microseconds, which containers keep.
const period = 100_000

// A Group is the directory of a cgroup.
type Group string

// New makes an empty group whose members together get so many CPUs' worth of time.
func New(cpus float64) (Group, error) {
	groups, _ := os.ReadFile("/proc/self/cgroup") // without them, there is no candidate
	mounts, _ := os.ReadFile("/proc/self/mountinfo")
	err := errors.New("no CPU controller is mounted")
	for _, c := range candidates(string(groups), string(mounts)) {
		var g Group
		if g, err = c.make(int(cpus * period)); err == nil {
			return g, nil
		}
	}
	return "", fmt.Errorf("cannot make a cgroup: %w", err)
}

// Join moves the calling process into g.
func (g Group) Join() error { return g.write("cgroup.procs", "0") }

// Remove removes g. Its members must have ended or been killed.
func (g Group) Remove() error {
	// Version 1 announces nothing when the last of the killed has gone.
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		if err := os.Remove(string(g)); !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			return err
		}
	}
}

func (g Group) write(name, value string) error {
	f, err := os.OpenFile(filepath.Join(string(g), name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(value)
	return errors.Join(err, f.Close())
}

// A candidate is a group that may be able to hold a new one.
type candidate struct {
	dir     string
	unified bool // version 2
}

func (c candidate) make(quota int) (Group, error) {
	dir, err := os.MkdirTemp(c.dir, "binderbench-")
	if err != nil {
		return "", err
	}
	g := Group(dir)
	if c.unified {
		err = g.write("cpu.max", fmt.Sprint(quota, period))
	} else if err = g.write("cpu.cfs_period_us", fmt.Sprint(period)); err == nil {
		err = g.write("cpu.cfs_quota_us", fmt.Sprint(quota))
	}
	if err != nil {
		_ = g.Remove() // it is empty, and err says more
		return "", err
	}
	return g, nil
}

// candidates reads the contents of /proc/self/cgroup and /proc/self/mountinfo. In version 2 only the
// root can both hold processes and pass on a controller, so a process's parent group is tried too.
func candidates(groups, mounts string) []candidate {
	own, unified := "", true
	for line := range strings.Lines(groups) {
		switch f := strings.SplitN(strings.TrimSpace(line), ":", 3); {
		case len(f) < 3:
		case hasCPU(f[1]):
			own, unified = f[2], false
		case f[1] == "" && unified:
			own = f[2]
		}
	}
	for line := range strings.Lines(mounts) {
		before, after, _ := strings.Cut(line, " - ")
		mount, fs := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(fs) < 3 {
			continue
		}
		matches := fs[0] == "cgroup2"
		if !unified {
			matches = fs[0] == "cgroup" && hasCPU(fs[2])
		}
		below, err := filepath.Rel(mount[3], own)
		if !matches || err != nil || !filepath.IsLocal(below) {
			continue
		}
		found := []candidate{{filepath.Join(mount[4], below), unified}}
		if unified && below != "." {
			found = append(found, candidate{filepath.Dir(found[0].dir), unified})
		}
		return found
	}
	return nil
}

func hasCPU(controllers string) bool { return slices.Contains(strings.Split(controllers, ","), "cpu") }
