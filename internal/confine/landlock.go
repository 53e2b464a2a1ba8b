//go:build linux && (amd64 || arm64)

package confine

import (
	"errors"
	"fmt"
	"os"
	"slices"

	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

// The library's upper layer can only confine the process that calls it, so its system calls are used here to
// make a ruleset for another.

// The versions of Landlock that added what is used.
const (
	abiRefer    = 2 // Linux 5.19; before it, no file can be moved to another directory
	abiTruncate = 3 // Linux 6.2; before it, the filter stands in
	abiIoctl    = 5 // Linux 6.10
	abiScopes   = 6 // Linux 6.12
)

const (
	readAccess  = ll.AccessFSReadFile | ll.AccessFSReadDir
	runAccess   = readAccess | ll.AccessFSExecute
	writeAccess = runAccess | ll.AccessFSWriteFile | ll.AccessFSTruncate | ll.AccessFSIoctlDev | ll.AccessFSRefer |
		ll.AccessFSRemoveDir | ll.AccessFSRemoveFile | ll.AccessFSMakeDir | ll.AccessFSMakeReg | ll.AccessFSMakeFifo | ll.AccessFSMakeSym
	fileAccess = ll.AccessFSExecute | ll.AccessFSReadFile | ll.AccessFSWriteFile | ll.AccessFSTruncate | ll.AccessFSIoctlDev
)

// A grant is access to paths, which need not exist if they are the system's.
type grant struct {
	access uint64
	paths  []string
}

var (
	systemGrants = []grant{
		{runAccess, []string{"/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/usr/local/lib64"}},
		{readAccess, []string{
			"/etc/ld.so.cache", "/etc/ld-musl-x86_64.path", "/etc/ld-musl-aarch64.path", "/etc/localtime", "/usr/share/zoneinfo",
			"/dev/zero", "/dev/random", "/dev/urandom",
			// What runtimes and package binder size themselves by.
			"/sys/devices/system/cpu", "/sys/fs/cgroup", "/sys/kernel/mm/transparent_hugepage",
			"/proc/sys/vm/overcommit_memory", "/proc/sys/kernel/overflowuid", "/proc/sys/kernel/overflowgid",
		}},
		{readAccess | ll.AccessFSWriteFile | ll.AccessFSTruncate, []string{"/dev/null"}},
	}
	networkGrant = grant{readAccess, []string{
		"/etc/resolv.conf", "/etc/hosts", "/etc/nsswitch.conf", "/etc/gai.conf", "/etc/services", "/etc/protocols", "/proc/sys/net/core/somaxconn",
		"/etc/ssl/certs", "/etc/ssl/cert.pem", "/etc/ssl/ca-bundle.pem", "/etc/pki/tls/certs", "/etc/pki/ca-trust/extracted",
		"/etc/ca-certificates", "/usr/share/ca-certificates",
	}}
)

// kernelVersion is a variable so that tests can stand in for older kernels.
var kernelVersion = ll.LandlockGetABIVersion

func landlockVersion() (int, error) {
	abi, err := kernelVersion()
	switch {
	case errors.Is(err, unix.EOPNOTSUPP):
		return 0, fmt.Errorf("%w: Landlock is turned off; add landlock to the kernel's lsm= parameter", ErrUnsupported)
	case err != nil:
		return 0, fmt.Errorf("%w: Landlock is missing; it needs Linux 5.13 with CONFIG_SECURITY_LANDLOCK, and a container must permit its system calls (%w)", ErrUnsupported, err)
	}
	return abi, nil
}

// A ruleset forbids all that its version of Landlock knows of files, but for what is added to it.
type ruleset struct {
	*os.File
	handled uint64
}

// newRuleset permits the policy's paths and the program, which is at path unless it is open.
func newRuleset(abi int, policy *Policy, path string, program *os.File) (*ruleset, error) {
	attr := ll.RulesetAttr{HandledAccessFS: ll.AccessFSRefer - 1}
	for since, access := range map[int]uint64{abiRefer: ll.AccessFSRefer, abiTruncate: ll.AccessFSTruncate, abiIoctl: ll.AccessFSIoctlDev} {
		if abi >= since {
			attr.HandledAccessFS |= access
		}
	}
	if abi >= abiScopes {
		attr.Scoped = ll.ScopeSignal | ll.ScopeAbstractUnixSocket
	}
	fd, err := ll.LandlockCreateRuleset(&attr, 0)
	if err != nil {
		return nil, fmt.Errorf("%w: landlock_create_ruleset: %w", ErrUnsupported, err)
	}
	r := &ruleset{os.NewFile(uintptr(fd), "ruleset"), attr.HandledAccessFS}
	if err = r.addPolicy(policy); err == nil {
		err = r.addProgram(path, program)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *ruleset) addPolicy(policy *Policy) error {
	system := systemGrants
	if policy.Network {
		system = append(slices.Clip(system), networkGrant)
	}
	for _, g := range system {
		for _, path := range g.paths {
			_ = r.addPath(path, g.access) // to do without one permits less
		}
	}
	listed, err := policy.grants()
	if err != nil {
		return err
	}
	for _, g := range listed {
		for _, path := range g.paths {
			if err := r.addPath(path, g.access); err != nil {
				return &os.PathError{Op: "permit", Path: path, Err: err}
			}
		}
	}
	return nil
}

func (r *ruleset) addProgram(path string, program *os.File) (err error) {
	if program == nil {
		err = r.addPath(path, runAccess)
	} else if err = r.add(int(program.Fd()), runAccess); errors.Is(err, unix.EBADFD) {
		return nil // a memfd, which Landlock does not restrict
	}
	if err != nil {
		return &os.PathError{Op: "exec", Path: path, Err: err}
	}
	return nil
}

func (r *ruleset) addPath(path string, access uint64) error {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	return r.add(fd, access)
}

func (r *ruleset) add(fd int, access uint64) error {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		access &= fileAccess
	}
	err := ll.LandlockAddPathBeneathRule(int(r.Fd()), &ll.PathBeneathAttr{AllowedAccess: access & r.handled, ParentFd: fd}, 0)
	if errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM) { // as from a container's filter
		return fmt.Errorf("%w: landlock_add_rule: %w", ErrUnsupported, err)
	}
	return err
}
