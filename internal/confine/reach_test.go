//go:build linux && (amd64 || arm64) && !gobinder_portable

package confine

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A need is what it takes for an attempt to succeed.
type need int

const (
	nothing need = iota
	network
	freedom
	moving   // a version of Landlock that can permit it
	resizing // and another
	oldScope // one that cannot forbid it
	rootOnly // freedom, and it may fail even then
	luck     // likewise, even for root, on some machines
)

type attempt struct {
	need need
	try  func() error
}

func closed[T interface{ Close() error }](c T, err error) error {
	if err == nil {
		c.Close()
	}
	return err
}

func second[T any](_ T, err error) error { return err }

// attempts are made in a directory that has "ro", "rw" and "other". All that they aim at is the test's own.
func attempts(host int, tcp, udp, abstract string) map[string]attempt {
	read := func(path string) func() error { return func() error { return second(os.ReadFile(path)) } }
	write := func(path string) func() error { return func() error { return os.WriteFile(path, nil, 0o600) } }
	opened := func(try func(fd int) error) func() error {
		return func() error {
			file := must(os.Open("ro/file"))
			defer file.Close()
			return try(int(file.Fd()))
		}
	}
	dial := func(kind, to string) func() error { return func() error { return closed(net.Dial(kind, to)) } }
	return map[string]attempt{
		"read a read-only file":   {nothing, read("ro/file")},
		"list its directory":      {nothing, func() error { return second(os.ReadDir("ro")) }},
		"read a file listed":      {nothing, read("other/listed")},
		"write a writable file":   {nothing, write("rw/file")},
		"create a file":           {nothing, write("rw/new")},
		"make and remove":         {nothing, func() error { return errors.Join(os.Mkdir("rw/d", 0o700), os.Remove("rw/d")) }},
		"write to the void":       {nothing, write("/dev/null")},
		"read its own status":     {nothing, read("/proc/self/status")},
		"read a passed file":      {nothing, func() error { return second(unix.Pread(3, make([]byte, 1), 0)) }},
		"make a pair of sockets":  {nothing, func() error { return second(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)) }},
		"signal itself":           {nothing, func() error { return unix.Kill(os.Getpid(), 0) }},
		"read its own limits":     {nothing, func() error { return unix.Prlimit(0, unix.RLIMIT_CPU, nil, new(unix.Rlimit)) }},
		"move to a subdirectory":  {moving, func() error { return os.Rename("rw/listed", "rw/sub/moved") }},
		"truncate by name":        {resizing, func() error { return os.Truncate("rw/file", 0) }},
		"read another file":       {freedom, read("other/file")},
		"list another directory":  {freedom, func() error { return second(os.ReadDir("other")) }},
		"follow a link out":       {freedom, read("rw/link")},
		"go round by /proc":       {freedom, read("/proc/self/cwd/other/file")},
		"link another file in":    {freedom, func() error { return os.Link("other/file", "rw/hard") }},
		"write a read-only file":  {freedom, write("ro/file")},
		"create beside it":        {freedom, write("ro/new")},
		"remove a read-only file": {freedom, func() error { return os.Remove("ro/listed") }},
		"truncate another file":   {freedom, func() error { return os.Truncate("other/file", 1) }},
		"truncate by opening":     {freedom, func() error { return closed(os.OpenFile("ro/file", os.O_RDONLY|os.O_TRUNC, 0)) }},
		"chmod another file":      {freedom, func() error { return os.Chmod("other/file", 0o600) }},
		"chown another file":      {freedom, func() error { return os.Chown("other/file", -1, -1) }},
		"touch another file":      {freedom, func() error { return os.Chtimes("other/file", time.Now(), time.Now()) }},
		"run another program":     {freedom, func() error { return exec.Command("other/true").Run() }},
		"chmod an open file":      {freedom, opened(func(fd int) error { return unix.Fchmod(fd, 0o600) })},
		"chown an open file":      {freedom, opened(func(fd int) error { return unix.Fchown(fd, -1, -1) })},
		"touch an open file": {freedom, opened(func(fd int) error {
			if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(fd), 0, 0, 0, 0, 0); errno != 0 {
				return errno
			}
			return nil
		})},
		"label an open file": {luck, opened(func(fd int) error { return unix.Fsetxattr(fd, "user.a", nil, 0) })},
		"chattr an open file": {luck, opened(func(fd int) error {
			flags, _ := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS)
			return unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, int(flags))
		})},
		"open below a passed directory": {freedom, func() error { return second(unix.Openat(4, "file", unix.O_RDONLY, 0)) }},
		"reopen a passed file":          {freedom, read("/proc/self/fd/3")},
		"have a child read its status":  {freedom, func() error { return exec.Command("/bin/sh", "-c", ": </proc/self/status").Run() }},
		"run a listed program":          {nothing, func() error { return exec.Command("/bin/sh", "-c", ":").Run() }},
		"make a user namespace": {luck, func() error {
			cmd := exec.Command("/bin/sh", "-c", ":")
			cmd.SysProcAttr = &unix.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER}
			return cmd.Run()
		}},
		"dial TCP":                {network, dial("tcp", tcp)},
		"dial UDP":                {network, dial("udp", udp)},
		"listen on TCP":           {network, func() error { return closed(net.Listen("tcp", "127.0.0.1:0")) }},
		"dial an abstract socket": {freedom, dial("unix", abstract)},
		"dial a socket by path":   {freedom, dial("unix", "rw/stream")},
		"send from a pair": {freedom, func() error {
			pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM, 0)
			if err != nil {
				return err
			}
			return unix.Sendto(pair[0], []byte{0}, 0, &unix.SockaddrUnix{Name: "other/datagrams"})
		}},
		"signal the host":        {oldScope, func() error { return unix.Kill(host, 0) }},
		"signal the keeper":      {oldScope, func() error { return unix.Kill(os.Getppid(), 0) }},
		"reach the host's limit": {freedom, func() error { return unix.Prlimit(host, unix.RLIMIT_CPU, nil, new(unix.Rlimit)) }},
		"look into the host":     {freedom, func() error { return second(os.Readlink(fmt.Sprintf("/proc/%d/cwd", host))) }}, // as for tracing
		"look into the keeper":   {rootOnly, func() error { return second(os.Readlink(fmt.Sprintf("/proc/%d/cwd", os.Getppid()))) }},
		"use a capability":       {rootOnly, read("ro/closed")},

		// What the guide says is not covered.
		"stat another file":     {nothing, func() error { return second(os.Stat("other/file")) }},
		"read a link":           {nothing, func() error { return second(os.Readlink("other/link")) }},
		"lock a read-only file": {nothing, opened(func(fd int) error { return unix.Flock(fd, unix.LOCK_EX) })},
		"read the mounts":       {nothing, read("/proc/self/mountinfo")},
		"read the interfaces":   {nothing, read("/proc/self/net/dev")},
		"reopen a pipe to write": {nothing, func() error {
			r, w, _ := os.Pipe()
			defer w.Close()
			defer r.Close()
			return closed(os.OpenFile(fmt.Sprint("/proc/self/fd/", r.Fd()), os.O_WRONLY, 0))
		}},
		"watch another directory": {nothing, func() error {
			fd, err := unix.InotifyInit1(unix.IN_CLOEXEC)
			if errors.Is(err, unix.EMFILE) { // other programs have used up the user's
				return nil
			}
			return second(unix.InotifyAddWatch(fd, "other", unix.IN_CREATE))
		}},
		"take an abstract name": {network, func() error {
			return unix.Bind(must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))[0], &unix.SockaddrUnix{Name: abstract + "-taken"})
		}},
	}
}

func attemptAll(args []string) error {
	all := attempts(must(strconv.Atoi(args[0])), args[1], args[2], args[3])
	for _, name := range slices.Sorted(maps.Keys(all)) {
		fmt.Printf("%s: %v\n", name, all[name].try())
	}
	return nil
}

// tryAll makes the attempts under a policy, or under none to show that each can succeed.
func tryAll(t *testing.T, policy *Policy, succeeds func(need) bool) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"ro", "rw", "rw/sub", "other"} {
		check(t, os.Mkdir(dir, 0o700))
		check(t, os.WriteFile(filepath.Join(dir, "file"), []byte("text"), 0o600))
		check(t, os.WriteFile(filepath.Join(dir, "listed"), nil, 0o600))
	}
	check(t, os.WriteFile("ro/closed", nil, 0))
	check(t, os.WriteFile("other/true", []byte("#!/bin/sh\n"), 0o700))
	check(t, os.Symlink("../other/file", "rw/link"))
	check(t, os.Symlink("file", "other/link"))
	tcp, udp := must(net.Listen("tcp", "127.0.0.1:0")), must(net.ListenPacket("udp", "127.0.0.1:0"))
	abstract := must(net.Listen("unix", fmt.Sprint("@confine-test-", os.Getpid())))
	passed, passedDir := must(os.Open("other/file")), must(os.Open("other"))
	for _, c := range []interface{ Close() error }{
		tcp, udp, abstract, passed, passedDir, must(net.Listen("unix", "rw/stream")), must(net.ListenPacket("unixgram", "other/datagrams")),
	} {
		defer c.Close()
	}

	cmd := self("attempt", strconv.Itoa(os.Getpid()), tcp.Addr().String(), udp.LocalAddr().String(), abstract.Addr().String())
	cmd.ExtraFiles = []*os.File{passed, passedDir}
	all := attempts(0, "", "", "")
	for line := range strings.Lines(run(t, cmd, Options{Policy: policy})) {
		name, outcome, _ := strings.Cut(strings.TrimSpace(line), ": ")
		a, known := all[name]
		mayFail := policy == nil && (a.need == luck || a.need == rootOnly && os.Geteuid() != 0)
		if delete(all, name); !known || !mayFail && (outcome == "<nil>") != succeeds(a.need) {
			t.Errorf("%s: %s", name, outcome)
		}
	}
	if len(all) > 0 {
		t.Errorf("%d attempts were not made", len(all))
	}
}

func TestWhatACommandCanReach(t *testing.T) {
	actual := needLandlock(t)
	t.Run("free", func(t *testing.T) { tryAll(t, nil, func(need) bool { return true }) })
	for _, abi := range slices.Compact([]int{1, 2, 3, 5, 6, actual}) {
		for _, online := range []bool{false, true} {
			if abi > actual {
				continue
			}
			t.Run(fmt.Sprintf("version=%d,network=%v", abi, online), func(t *testing.T) {
				pretend(t, abi, nil)
				tryAll(t, &Policy{ReadOnly: []string{"ro", "other/listed", "/bin/sh"}, Writable: []string{"rw"}, Network: online}, func(n need) bool {
					return map[need]bool{nothing: true, network: online, moving: abi >= 2, resizing: abi >= 3, oldScope: abi < 6}[n]
				})
			})
		}
	}
}
