//go:build linux && cgo

package sandbox

import (
	"context"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/c"
)

func init() {
	orders["protect"] = func(context.Context, string) (any, error) {
		fd, err := c.CreateMemfdRegion("test", 1)
		if err != nil {
			return nil, err
		}
		defer unix.Close(fd)
		return nil, c.SetProtRegion(fd, unix.PROT_READ)
	}
}

func TestAshmemPromisesNoProtectionThatItLacks(t *testing.T) {
	r := newRig(t)
	r.start().do("protect")
	r.faulty("future-write").want("protect", "error:", "not supported")
}
