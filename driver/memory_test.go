//go:build linux

package driver

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestABufferIsReadOnlyWithOrWithoutProc(t *testing.T) {
	for directory, sealed := range map[string]bool{"/proc/self/fd/": false, t.TempDir() + "/": true} {
		region, mapping, err := createMapped("test", chunkSize)
		equal(t, "creating", err, nil)
		fd, err := readOnly(region, directory)
		equal(t, "reopening", err, nil)
		_, err = unix.Pwrite(fd, []byte{1}, 0)
		equal(t, "a write is refused", err != nil, true)
		equal(t, "sealed", !region.Writable(), sealed)
		var st unix.Stat_t
		equal(t, "nobody else may reopen it", sealed || unix.Fstat(fd, &st) == nil && st.Mode&0o777 == 0, true)
		_, _, _ = unix.Close(fd), region.Close(), mapping.Unmap()
	}
}
