//go:build linux

package sockfile

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/sockaddr"
)

// In a user namespace, the owner of a shared directory and a stranger have the same id.
func TestAnUnmappedStrangerIsNotTheDirectorysOwner(t *testing.T) {
	const baseEnv = "SOCKFILE_TEST_BASE"
	if base := os.Getenv(baseEnv); base != "" {
		s, err := Listen(base + "/a/s")
		check(t, err)
		defer s.Close()
		same, err := s.way.mend(s.address)
		check(t, err)
		same.close()
		fmt.Println("listening")
		_, _ = os.Stdin.Read(make([]byte, 1))
		if _, err := s.way.mend(s.address); err == nil {
			t.Fatal("the stranger's directory was accepted")
		}
		return
	}
	needRoot(t)
	base, err := filepath.EvalSymlinks(t.TempDir())
	check(t, err)
	dir := base + "/a"
	check(t, os.Mkdir(dir, 0o700), os.Chmod(dir, 0o777), os.Chown(dir, 1000, 1000))
	name := beaconName(dir + "/s")
	check(t, onThread(t, func() error {
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, 0, 1001, 0); errno != 0 { // this thread only
			return errno
		}
		return nil
	}, func() error {
		theirs, err := sockaddr.Listen(name)
		t.Cleanup(func() { theirs.Close() })
		return err
	}))

	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.run=^"+t.Name()+"$")
	onlyRoot := []syscall.SysProcIDMap{{Size: 1}}
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER, UidMappings: onlyRoot, GidMappings: onlyRoot}
	cmd.Env = append(os.Environ(), baseEnv+"="+base)
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	check(t, inErr, outErr)
	if err := cmd.Start(); err != nil {
		t.Skip("no user namespace: ", err)
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if t.Log(lines.Text()); lines.Text() == "listening" {
			check(t, os.RemoveAll(dir), os.Mkdir(dir, 0o755), os.Chown(dir, 1001, 1001), in.Close())
		}
	}
	check(t, cmd.Wait())
}
