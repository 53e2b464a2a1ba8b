//go:build cgo && (!linux || gobinder_portable)

package c

import "github.com/gobinder/gobinder/internal/linux"

var errSystem = linux.Needed("c: ashmem")

// CreateRegion needs Linux.
func CreateRegion(name string, size int) (int, error) { return -1, errSystem }

// CreateMemfdRegion needs Linux.
func CreateMemfdRegion(name string, size int) (int, error) { return -1, errSystem }

// SetProtRegion needs Linux.
func SetProtRegion(fd, prot int) error { return errSystem }

// GetSizeRegion needs Linux.
func GetSizeRegion(fd int) (int, error) { return -1, errSystem }

// PinRegion needs Linux.
func PinRegion(fd, offset, length int) (purged bool, err error) { return false, errSystem }

// UnpinRegion needs Linux.
func UnpinRegion(fd, offset, length int) error { return errSystem }

// Valid reports false, since only Linux has regions.
func Valid(fd int) bool { return false }
