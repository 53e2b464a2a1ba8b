//go:build !linux

package spawn

import (
	"context"
	"os"
	"os/exec"
	"time"

	"github.com/gobinder/gobinder/internal/linux"
)

func startKept(context.Context, *exec.Cmd, *os.File, time.Duration) (holder, int, error) {
	return nil, 0, linux.Needed("keeping a tree of processes")
}
