//go:build linux && !amd64 && !arm64

package spawn

import (
	"os"
	"os/exec"
)

func startAbreast(_, _ *exec.Cmd, _ *os.File, _ []byte) *os.Process { return nil }

func isOrdinary(*exec.Cmd) bool { return false }
