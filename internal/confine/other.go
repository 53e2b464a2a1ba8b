//go:build !linux || !(amd64 || arm64)

package confine

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"

	"github.com/gobinder/gobinder/internal/spawn"
)

// Available returns why no command can be confined.
func Available() error {
	return fmt.Errorf("%w: that needs Linux on amd64 or arm64", ErrUnsupported)
}

// Snapshot fails, as [Available] does.
func Snapshot(string) (*os.File, [sha256.Size]byte, error) {
	return nil, [sha256.Size]byte{}, Available()
}

func start(context.Context, *exec.Cmd, Options) (*spawn.Tree, error) { return nil, Available() }
