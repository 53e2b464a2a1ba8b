//go:build linux

package faults

import (
	"math"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

const (
	// faultyName marks the memory that a faulty peer sends, so that a leak of it shows.
	faultyName = "from-a-faulty-peer"
	regionSize = 64 << 10
	poolSeals  = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_FUTURE_WRITE
)

func letsGo(t *testing.T, pid int, name string) {
	t.Helper()
	watch.Becomes(t, "it holds "+name, false, func() bool { return watch.Holds(pid, name) })
}

// memory returns a memfd of regionSize bytes, the first of which are allocated.
func memory(t *testing.T, allocated, seals int) int {
	fd := must(unix.MemfdCreate(faultyName, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING))(t)
	t.Cleanup(func() { fdpass.CloseAll([]int{fd}) })
	check(t, unix.Ftruncate(fd, regionSize))
	must(unix.Write(fd, make([]byte, allocated)))(t)
	must(unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals))(t)
	return fd
}

func region(t *testing.T) int { return memory(t, regionSize, poolSeals) }

var freshLoan = wire.LaneLoan{Serial: 1, Size: regionSize, Flags: wire.Fresh}

// lend returns the extras of a fresh loan of fd, which are valid but for that.
func lend(fd int) rawpeer.Extras {
	return rawpeer.Extras{Loans: []wire.LaneLoan{freshLoan}, FDs: []int{fd}}
}

func files(t *testing.T, announced, sent int) rawpeer.Extras {
	return rawpeer.Extras{Files: announced, FDs: slices.Repeat([]int{region(t)}, sent)}
}

// badExtras make no sense in either direction.
var badExtras = map[string]func(t *testing.T) rawpeer.Extras{
	"a name never opened":     func(*testing.T) rawpeer.Extras { return rawpeer.Extras{Names: []uint32{5}} },
	"a name beyond the table": func(*testing.T) rawpeer.Extras { return rawpeer.Extras{Names: []uint32{math.MaxUint32}} },
	"too many loans": func(*testing.T) rawpeer.Extras {
		return rawpeer.Extras{Loans: make([]wire.LaneLoan, wire.MaxLaneLoans+1)}
	},
	"no packet":                   func(t *testing.T) rawpeer.Extras { return files(t, 1, 0) },
	"too few descriptors":         func(t *testing.T) rawpeer.Extras { return files(t, 2, 1) },
	"too many descriptors":        func(t *testing.T) rawpeer.Extras { return files(t, 1, fdpass.MaxPerMessage) },
	"files beyond the allowance":  func(t *testing.T) rawpeer.Extras { return files(t, wire.MaxLaneFiles+1, wire.MaxLaneFiles+1) },
	"a region that does not come": func(*testing.T) rawpeer.Extras { return rawpeer.Extras{Loans: []wire.LaneLoan{freshLoan}} },
	"a region that can shrink":    func(t *testing.T) rawpeer.Extras { return lend(memory(t, regionSize, poolSeals&^unix.F_SEAL_SHRINK)) },
	"a region that can get holes": func(t *testing.T) rawpeer.Extras { return lend(memory(t, regionSize, unix.F_SEAL_SHRINK)) },
	"a region with holes":         func(t *testing.T) rawpeer.Extras { return lend(memory(t, regionSize/2, poolSeals)) },
	"a region that is no memfd":   func(t *testing.T) rawpeer.Extras { return lend(int(devNull(t).Fd())) },
	"loans in one place": func(t *testing.T) rawpeer.Extras {
		x := lend(region(t))
		x.Loans = append(x.Loans, wire.LaneLoan{Serial: 1, Slot: 1, At: 1})
		return x
	},
}

// badLoans are each of a sound region.
var badLoans = map[string]wire.LaneLoan{
	"a loan beyond its region":    {Size: regionSize + 1},
	"a payload beyond its region": {Size: math.MaxUint32, Flags: wire.Payload},
	"a region beyond the table":   {Region: wire.LaneRegions},
	"a loan beyond the slots":     {Slot: wire.LaneSlots},
	"a loan beyond the files":     {At: 1},
}

func richFaults() map[string]laneFault {
	faults := map[string]laneFault{}
	for name, extras := range badExtras {
		faults[name] = func(t *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
			lane.WriteRich(head, extras(t), nil)
		}
	}
	for name, loan := range badLoans {
		faults[name] = func(t *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
			x := lend(region(t))
			x.Loans[0] = loan
			x.Loans[0].Flags |= wire.Fresh
			lane.WriteRich(head, x, nil)
		}
	}
	for name, length := range map[string]int{"no counts": 0, "counts beyond the record": wire.LaneExtrasSize} {
		faults[name] = func(_ *testing.T, _ *rawpeer.Peer, lane *rawpeer.Lane, head wire.LaneRecord) {
			lane.Record(rawpeer.Extras{Loans: make([]wire.LaneLoan, wire.MaxLaneLoans)}.Encode(head, nil)[:wire.LaneRecordSize+length])
		}
	}
	return faults
}
