//go:build linux && !gobinder_portable

package c

// #include "ashmem.h"
import "C"

import (
	"os"
	"syscall"
	"unsafe"
)

// CreateRegion returns a descriptor, which the caller closes, for size zeroed bytes. It uses
// /dev/ashmem where that exists.
func CreateRegion(name string, size int) (int, error) {
	label, err := syscall.BytePtrFromString(name)
	if err != nil {
		return result("ashmem_create_region", -1, err)
	}
	fd, err := C.ashmem_create_region((*C.char)(unsafe.Pointer(label)), C.size_t(size))
	return result("ashmem_create_region", fd, err)
}

// CreateMemfdRegion is like [CreateRegion], but the region is always a memfd and so takes seals.
func CreateMemfdRegion(name string, size int) (int, error) {
	label, err := syscall.BytePtrFromString(name)
	if err != nil {
		return result("ashmem_create_memfd_region", -1, err)
	}
	fd, err := C.ashmem_create_memfd_region((*C.char)(unsafe.Pointer(label)), C.size_t(size))
	return result("ashmem_create_memfd_region", fd, err)
}

// SetProtRegion limits later mappings to prot, a set of PROT_ flags. It can only narrow.
func SetProtRegion(fd, prot int) error {
	n, err := C.ashmem_set_prot_region(C.int(fd), C.int(prot))
	_, err = result("ashmem_set_prot_region", n, err)
	return err
}

// GetSizeRegion returns the region's size in bytes.
func GetSizeRegion(fd int) (int, error) {
	n, err := C.ashmem_get_size_region(C.int(fd))
	return result("ashmem_get_size_region", n, err)
}

// PinRegion undoes [UnpinRegion] and reports whether the contents were lost meanwhile.
func PinRegion(fd, offset, length int) (purged bool, err error) {
	n, err := C.ashmem_pin_region(C.int(fd), C.size_t(offset), C.size_t(length))
	_, err = result("ashmem_pin_region", n, err)
	return n == C.ASHMEM_WAS_PURGED, err
}

// UnpinRegion lets the kernel discard a range of whole pages; a length of zero reaches to the end.
// A memfd is never discarded.
func UnpinRegion(fd, offset, length int) error {
	n, err := C.ashmem_unpin_region(C.int(fd), C.size_t(offset), C.size_t(length))
	_, err = result("ashmem_unpin_region", n, err)
	return err
}

// Valid reports whether fd is a region.
func Valid(fd int) bool { return C.ashmem_valid(C.int(fd)) == 1 }

// result drops errno after a success, when it may be left over from a step that did not matter.
func result(function string, n C.int, errno error) (int, error) {
	if n < 0 {
		return -1, os.NewSyscallError(function, errno)
	}
	return int(n), nil
}
