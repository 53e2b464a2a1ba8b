//go:build linux

package sockfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/sockaddr"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// A kept is a socket in the directory base/a/b, and what it logs.
type kept struct {
	*testing.T
	*Socket
	base, dir string
	lines     chan string
	serving   chan *net.UnixListener
}

func (k *kept) Write(line []byte) (int, error) {
	k.lines <- string(line)
	return len(line), nil
}

// listenIn makes the socket, which may be reached through base/link. Nothing keeps it yet.
func listenIn(t *testing.T, name string) *kept {
	k := &kept{T: t, base: t.TempDir(), lines: make(chan string, 100), serving: make(chan *net.UnixListener, 100)}
	k.dir = filepath.Join(k.base, "a/b")
	check(t, os.MkdirAll(k.dir, 0o700), os.Symlink("a/b", k.base+"/link"))
	var err error
	k.Socket, err = Listen(filepath.Join(k.base, name))
	check(t, err)
	t.Cleanup(func() { check(t, k.Close()) })
	return k
}

func (k *kept) keep() *kept {
	k.Keep(slog.New(slog.NewTextHandler(k, nil)), func(l *net.UnixListener) { k.serving <- l })
	<-k.serving
	return k
}

func (k *kept) awaitLog(text string) {
	k.Helper()
	for limit := time.After(20 * time.Second); ; {
		select {
		case line := <-k.lines:
			if k.Log(line); strings.Contains(line, text) {
				return
			}
		case <-limit:
			k.Fatalf("the log never said %q", text)
		}
	}
}

func (k *kept) awaitReturn() {
	k.Helper()
	k.awaitLog("has been put back")
	conn, err := sockaddr.Dial(k.address)
	check(k.T, err)
	accepted, err := (<-k.serving).Accept()
	check(k.T, err)
	check(k.T, accepted.Close(), conn.Close())
}

func describe(t *testing.T, paths ...string) (text string) {
	for _, path := range paths {
		var stat unix.Stat_t
		check(t, unix.Lstat(path, &stat))
		text += fmt.Sprintf("%o %d:%d ", stat.Mode, stat.Uid, stat.Gid)
	}
	return text
}

func TestTheFileComesBackAsItWas(t *testing.T) {
	for name, harm := range map[string]func(k *kept) error{
		"deleted":           func(k *kept) error { return os.Remove(k.address) },
		"renamed":           func(k *kept) error { return os.Rename(k.address, k.dir+"/old") },
		"directory deleted": func(k *kept) error { return os.RemoveAll(k.dir) },
		"tree deleted":      func(k *kept) error { return os.RemoveAll(k.base + "/a") },
		"tree renamed": func(k *kept) error {
			return errors.Join(os.RemoveAll(k.base+"/z"), os.Rename(k.base+"/a", k.base+"/z"))
		},
		"replaced by a dead socket": func(k *kept) error {
			return errors.Join(unix.Mknod(k.dir+"/dead", unix.S_IFSOCK|0o600, 0), os.Rename(k.dir+"/dead", k.address))
		},
	} {
		for _, path := range []string{"a/b/s", "link/" + strings.Repeat("s", 120)} {
			t.Run(name+" at "+path[:4], func(t *testing.T) {
				t.Parallel()
				k := listenIn(t, path).keep()
				check(t, k.SetMode(0o660), os.Chmod(k.dir, 0o750|fs.ModeSetgid), os.Chmod(k.base+"/a", 0o711))
				if os.Geteuid() == 0 {
					check(t, os.Chown(k.address, 1001, 1002), os.Chown(k.dir, 1003, 1004))
				}
				want := describe(t, k.address, k.dir, k.base+"/a")
				for range 2 {
					check(t, harm(k))
					k.awaitReturn()
					if got := describe(t, k.address, k.dir, k.base+"/a"); got != want {
						t.Fatalf("modes and owners are %s, want %s", got, want)
					}
				}
			})
		}
	}
}

func TestTheFileFollowsALink(t *testing.T) {
	k := listenIn(t, "link/s").keep()
	check(t, os.Remove(k.base+"/link"))
	k.awaitLog("cannot be put back")
	check(t, os.Symlink("a", k.base+"/link"))
	k.awaitReturn()
	check(t, os.Symlink(".", k.base+"/next"), os.Rename(k.base+"/next", k.base+"/link"))
	k.awaitReturn()
}

func TestWhatTakesThePathIsLeftUntilItGoes(t *testing.T) {
	for want, put := range map[string]func(t *testing.T, path string) error{
		"a regular file":  func(_ *testing.T, path string) error { return os.WriteFile(path, nil, 0o640) },
		"a symbolic link": func(_ *testing.T, path string) error { return os.Symlink("elsewhere", path) },
		"another program listens": func(t *testing.T, path string) error {
			l, err := sockaddr.Listen(path)
			t.Cleanup(func() { l.Close() })
			return err
		},
		"a socket of uid 1001": func(t *testing.T, path string) error {
			needRoot(t)
			return errors.Join(unix.Mknod(path, unix.S_IFSOCK|0o666, 0), os.Chown(path, 1001, 1001))
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			k := listenIn(t, "a/b/s").keep()
			check(t, put(t, k.dir+"/theirs"))
			before := describe(t, k.dir+"/theirs")
			check(t, os.Rename(k.dir+"/theirs", k.address))
			k.awaitLog(want)
			if check(t, k.SetMode(0o606)); describe(t, k.address) != before {
				t.Errorf("%s became %s", before, describe(t, k.address))
			}
			check(t, os.Remove(k.address))
			if k.awaitReturn(); !strings.HasPrefix(describe(t, k.address), "140606 ") {
				t.Errorf("came back as %s", describe(t, k.address))
			}
		})
	}
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("acting as another user needs root")
	}
}

func TestAStrangersDirectoryGetsNoSocket(t *testing.T) {
	needRoot(t)
	k := listenIn(t, "a/b/s").keep()
	theirs := k.base + "/theirs"
	check(t, os.Mkdir(theirs, 0o777), os.Chown(theirs, 1001, 1001))
	check(t, unix.Renameat2(unix.AT_FDCWD, theirs, unix.AT_FDCWD, k.dir, unix.RENAME_EXCHANGE))
	k.awaitLog("belongs to uid 1001")
	check(t, os.Remove(k.dir)) // which fails unless it is empty
	k.awaitReturn()
}

// onThread runs f on a thread that ends with it, if prepare can change that thread.
func onThread(t *testing.T, prepare, f func() error) error {
	prepared, result := make(chan error), make(chan error)
	go func() {
		runtime.LockOSThread()
		err := prepare()
		if prepared <- err; err == nil {
			result <- f()
		}
	}()
	if err := <-prepared; err != nil {
		t.Skip("this user cannot: ", err)
	}
	return <-result
}

func TestNoSecondStartsInTheGap(t *testing.T) {
	t.Parallel()
	k := listenIn(t, "a/b/s") // not kept, as if its broker were stopped
	refused := func(path string) func() error {
		return func() error {
			second, err := Listen(path)
			if err == nil {
				second.Close()
			}
			if !errors.Is(err, ErrAlreadyRunning) {
				return fmt.Errorf("a second on %s: %s", path, fmt.Sprint(err))
			}
			return nil
		}
	}
	check(t, os.Remove(k.address), refused(k.address)(), refused(k.base+"/link/s")())
	neighbour, err := Listen(k.dir + "/t")
	check(t, err)
	check(t, neighbour.Close())
	t.Run("from another network namespace", func(t *testing.T) {
		check(t, onThread(t, func() error { return unix.Unshare(unix.CLONE_NEWNET) }, refused(k.address)))
	})
	check(t, os.Remove(k.dir), os.Mkdir(k.dir, 0o700), refused(k.address)())
}

func TestAStrangersClaimStopsNobody(t *testing.T) {
	needRoot(t)
	dir, err := filepath.EvalSymlinks(t.TempDir())
	check(t, err)
	name := beaconName(dir + "/s")
	var theirs *net.UnixListener
	check(t, onThread(t, func() error {
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, 0, 1001, 0); errno != 0 { // this thread only
			return errno
		}
		return nil
	}, func() (err error) {
		theirs, err = sockaddr.Listen(name)
		return err
	}))
	defer theirs.Close()
	s, err := Listen(dir + "/s")
	check(t, err)
	check(t, s.Close())
}

func TestNeighboursWakeNobody(t *testing.T) {
	k := listenIn(t, "a/b/s").keep()
	check(t, os.Remove(k.address))
	k.awaitReturn()
	entries, err := filepath.Glob("/proc/self/fdinfo/*")
	check(t, err)
	watches := 0
	for _, entry := range entries {
		info, _ := os.ReadFile(entry)
		for line := range strings.Lines(string(info)) {
			var wd, ino, dev, mask uint64
			if _, err := fmt.Sscanf(line, "inotify wd:%x ino:%x sdev:%x mask:%x", &wd, &ino, &dev, &mask); err == nil {
				if watches++; mask&(unix.IN_CREATE|unix.IN_DELETE) != 0 {
					t.Errorf("still watching entries: %s", line)
				}
			}
		}
	}
	if watches == 0 {
		t.Error("found no watch")
	}
}

func TestCloseLeavesNoDescriptor(t *testing.T) {
	count := func() int {
		t.Run("cycle", func(t *testing.T) {
			k := listenIn(t, "link/s").keep()
			check(t, os.RemoveAll(k.dir))
			k.awaitReturn()
		})
		open, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		return len(open)
	}
	if before, after := count(), count(); after > before {
		t.Errorf("%d descriptors became %d", before, after)
	}
}

func TestWithoutInotify(t *testing.T) {
	const inside = "SOCKFILE_TEST_NAMESPACE"
	if os.Getenv(inside) == "" {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		cmd := exec.CommandContext(ctx, "/proc/self/exe", "-test.v", "-test.run=^TestWithoutInotify$")
		cmd.Env = append(os.Environ(), inside+"=1", "GORACE=atexit_sleep_ms=0")
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
		if out, err := cmd.CombinedOutput(); cmd.ProcessState == nil || strings.Contains(string(out), "--- SKIP") {
			t.Skipf("no user namespace with limits of its own: %v %s", err, out)
		} else if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return
	}
	if uids, _ := os.ReadFile("/proc/self/uid_map"); !strings.HasSuffix(string(uids), " 1\n") {
		t.Fatal("not in the test's own user namespace")
	}
	if err := os.WriteFile("/proc/sys/user/max_inotify_instances", []byte("0"), 0); err != nil { // the namespace's own
		t.Skip(err)
	}
	k := listenIn(t, "a/b/s").keep()
	k.awaitLog("max_user_instances")
	check(t, os.Remove(k.address), k.SetMode(0o600))
	k.awaitReturn()
	check(t, os.Remove(k.address))
	if _, err := Listen(k.address); !errors.Is(err, ErrAlreadyRunning) {
		t.Fatal("a second:", err)
	}
	k.awaitReturn()
}
