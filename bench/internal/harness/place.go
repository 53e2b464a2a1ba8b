//go:build linux

package harness

import (
	"errors"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/cgroup"
)

// A Place is the surroundings of all of a case's workers. The zero value is the machine as it is.
type Place struct {
	Busy   int     // unrelated processes that compute all the time
	OneCPU bool    // all share the first CPU that the run may use
	Quota  float64 // if set, all share a cgroup limited to so many CPUs
}

// These tell a worker where to move.
const (
	cgroupEnv = "BINDERBENCH_CGROUP"
	oneCPUEnv = "BINDERBENCH_ONE_CPU"
)

// makePlace returns the environment for takePlace.
func (s *Setup) makePlace() (env []string, _ error) {
	if s.Place.OneCPU {
		env = append(env, oneCPUEnv+"=1")
	}
	if s.Place.Quota == 0 {
		return env, nil
	}
	a, err := s.askKeeper(command{Op: opCgroup, CPUs: s.Place.Quota})
	if a.Refused != "" {
		return nil, a.Refused
	}
	return append(env, cgroupEnv+"="+a.Path), err
}

// takePlace moves a worker and starts it afresh, since Go and gobinder size themselves to the limits
// that they find at the start. It returns nil only if there is no move to make.
func takePlace() error {
	group, oneCPU := cgroup.Group(os.Getenv(cgroupEnv)), os.Getenv(oneCPUEnv) != ""
	if group == "" && !oneCPU {
		return nil
	}
	// Only this thread survives exec, and it may not be the one that got the parent's death signal.
	runtime.LockOSThread()
	err := errors.Join(unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL), 0, 0, 0), os.Unsetenv(cgroupEnv), os.Unsetenv(oneCPUEnv))
	if group != "" {
		err = errors.Join(err, group.Join())
	}
	if oneCPU {
		err = errors.Join(err, keepToFirstCPU())
	}
	if err != nil {
		return err
	}
	return os.NewSyscallError("exec", unix.Exec("/proc/self/exe", os.Args, os.Environ()))
}

func keepToFirstCPU() error {
	var allowed, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return os.NewSyscallError("sched_getaffinity", err)
	}
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	return os.NewSyscallError("sched_setaffinity", unix.SchedSetaffinity(0, &one))
}
