package shm

import (
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// A probe finds out whether a seal is enforced. A sandbox that stands in for the kernel may accept one,
// and then let the memory be changed.
type probe struct {
	seal    int
	name    string
	verdict atomic.Pointer[error]
}

var (
	shrinkProbe      = probe{seal: linux.F_SEAL_SHRINK, name: "F_SEAL_SHRINK"}
	writeProbe       = probe{seal: linux.F_SEAL_WRITE, name: "F_SEAL_WRITE"}
	futureWriteProbe = probe{seal: linux.F_SEAL_FUTURE_WRITE, name: "F_SEAL_FUTURE_WRITE"}
)

// check returns an error if the seal is accepted and can be broken. It tries until it has an answer. A
// seal that cannot even be set is for its user to report.
func (p *probe) check() error {
	if verdict := p.verdict.Load(); verdict != nil {
		return *verdict
	}
	fd, err := linux.MemfdCreate("probe", linux.MFD_CLOEXEC|linux.MFD_ALLOW_SEALING)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	if unix.Ftruncate(fd, 1) != nil || addSeals(fd, p.seal) != nil {
		return nil
	}
	var verdict error
	if call := p.breach(fd); call != "" {
		verdict = fmt.Errorf("this kernel or sandbox accepts %s but does not enforce it on %s: %w", p.name, call, errors.ErrUnsupported)
	}
	p.verdict.Store(&verdict)
	return verdict
}

// breach returns a system call that changes fd in spite of the seal, if there is one.
func (p *probe) breach(fd int) string {
	if p.seal == linux.F_SEAL_SHRINK {
		if unix.Ftruncate(fd, 0) == nil {
			return "ftruncate"
		}
		return ""
	}
	if _, err := unix.Pwrite(fd, []byte{1}, 0); err == nil {
		return "write"
	}
	if memory, err := unix.Mmap(fd, 0, 1, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err == nil {
		_ = unix.Munmap(memory)
		return "mmap"
	}
	return ""
}
