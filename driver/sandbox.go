package driver

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/shm"
)

// checkSandbox tries what the broker's guarantees rest on. It returns what a broker cannot do without,
// and logs what only takes a function away.
func checkSandbox(log *slog.Logger) error {
	groups, err := identity.CheckKernel()
	if err != nil {
		return err
	}
	if err := checkBuffers(); err != nil {
		return fmt.Errorf("cannot make a read-only receive buffer: %w", err)
	}
	if !groups {
		log.Warn("this kernel or sandbox lacks SO_PEERGROUPS, so rules match only a process's primary group")
	}
	if err := trySeal((*shm.Region).SealWrites); err != nil {
		log.Warn("immutable blobs, and parcels that no buffer has room for, will fail", "reason", err)
	}
	if err := trySeal((*shm.Region).SealFutureWrites); err != nil {
		log.Warn("there will be no pooled blobs", "reason", err)
	}
	if uid := uint32(os.Geteuid()); identity.Here().Vague(uid) {
		log.Warn("the broker's uid is also that of every user whom its user namespace does not map, "+
			"so only processes that are provably inside the namespace count as its user", "uid", uid)
	}
	return nil
}

func checkBuffers() error {
	region, err := shm.Create("binder-probe", 1)
	if err != nil {
		return err
	}
	defer region.Close()
	fd, err := readOnly(region, "/proc/self/fd/")
	if err != nil {
		return fmt.Errorf("/proc/self/fd is of no use, and %w", err)
	}
	defer unix.Close(fd)
	if _, err := unix.Pwrite(fd, []byte{1}, 0); err == nil {
		return errors.New("this kernel or sandbox lets a read-only descriptor be written")
	}
	return nil
}

func trySeal(seal func(*shm.Region) error) error {
	region, err := shm.Create("binder-probe", 1)
	if err != nil {
		return err
	}
	defer region.Close()
	return seal(region)
}
