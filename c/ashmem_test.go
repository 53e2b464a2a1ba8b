//go:build linux && !gobinder_portable && cgo

package c_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/c"
)

func Example() {
	fd, err := c.CreateRegion("frame", 4096)
	if err != nil {
		log.Fatal(err)
	}
	defer unix.Close(fd)

	fmt.Println(c.GetSizeRegion(fd))
	fmt.Println(c.SetProtRegion(fd, unix.PROT_READ))
	fmt.Println(c.SetProtRegion(fd, unix.PROT_READ|unix.PROT_WRITE))
	// Output:
	// 4096 <nil>
	// <nil>
	// ashmem_set_prot_region: invalid argument
}

func TestBinding(t *testing.T) {
	for _, create := range []func(string, int) (int, error){c.CreateRegion, c.CreateMemfdRegion} {
		fd, err := create("region", os.Getpagesize())
		if err != nil {
			t.Fatal(err)
		}
		defer unix.Close(fd)
		if !c.Valid(fd) || c.Valid(-1) {
			t.Errorf("Valid is %v for a region and %v for -1", c.Valid(fd), c.Valid(-1))
		}
		if err := c.UnpinRegion(fd, 0, 0); err != nil {
			t.Error(err)
		}
		if purged, err := c.PinRegion(fd, 0, 0); purged || err != nil {
			t.Errorf("PinRegion = %v, %v", purged, err)
		}

		_, negativeSize := create("region", -1)
		_, nulInName := create("a\x00b", 1)
		_, unaligned := c.PinRegion(fd, 1, 0)
		for i, err := range []error{negativeSize, nulInName, unaligned, c.UnpinRegion(fd, -os.Getpagesize(), 0)} {
			if !errors.Is(err, unix.EINVAL) {
				t.Errorf("bad call %d: got %v, want EINVAL", i, err)
			}
		}
	}
	if _, err := c.GetSizeRegion(-1); !errors.Is(err, unix.EBADF) {
		t.Errorf("got %v, want EBADF", err)
	}
}
