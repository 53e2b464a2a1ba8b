package driver

import (
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/shm"
)

// laneFiles returns the descriptors for the two ends of a new lane.
func laneFiles(size int, rich bool) (ends [2][]int, err error) {
	defer func() {
		if err != nil {
			fdpass.CloseAll(append(ends[0], ends[1]...))
		}
	}()
	region, err := shm.Create("binder-lane", size)
	if err != nil {
		return ends, err
	}
	defer region.Close()
	if err := region.Finalize(); err != nil {
		return ends, err
	}
	for i := range ends {
		fd, err := unix.FcntlInt(uintptr(region.FD()), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return ends, err
		}
		ends[i] = append(ends[i], fd)
	}
	for rich && len(ends[0]) < wire.LaneDescriptors {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_NONBLOCK|linux.SOCK_CLOEXEC, 0)
		if err != nil {
			return ends, err
		}
		ends[0], ends[1] = append(ends[0], pair[0]), append(ends[1], pair[1])
	}
	return ends, nil
}

// allowance returns what each direction of a lane may hold uncharged. A parcel beyond it goes through the
// broker, and meets the quota there.
func (l *ledger) allowance() (files, regionBytes uint64) {
	return min(l.limit(wire.Descriptors)/64, wire.MaxLaneFiles), l.limit(wire.QueuedBytes) / 8
}
