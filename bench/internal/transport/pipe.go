//go:build linux

package transport

import (
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

func init() {
	register(overStreams(harness.Transport{
		Name: "pipe", Summary: "a pipe each way", Kind: harness.Baseline, Blocking: fewConns,
		Prepare: func(s *harness.Setup) error {
			return repeat(2*s.Conns(), func() error { return sharePipe(s) })
		},
	}, func(env *harness.Env, conn, end int) (io.ReadWriter, error) {
		requests, replies := env.FDs[4*conn:], env.FDs[4*conn+2:]
		if end == serverEnd {
			return openFastest(env, requests[0], replies[1])
		}
		return openFastest(env, replies[0], requests[1])
	}))
}

func sharePipe(s *harness.Setup) error {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return os.NewSyscallError("pipe", err)
	}
	s.Share(ends[:]...)
	// All pipes together stay within half of an ordinary user's 64 MiB, past which new pipes
	// shrink to two pages. A refusal leaves the default size.
	if size := min(1<<20, 16<<20/s.Conns()); size > 64<<10 {
		_, _ = unix.FcntlInt(uintptr(ends[0]), unix.F_SETPIPE_SZ, size)
	}
	return nil
}
