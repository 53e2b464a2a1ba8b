package shm

// longCopy is the length from which another routine can beat the built-in copy.
const longCopy = 2048

// Copy is the built-in copy, for a payload that goes into or comes out of shared memory. On amd64 it
// is up to three times faster when another core has the destination in its cache.
func Copy(dst, src []byte) int {
	if len(src) < longCopy {
		return copy(dst, src)
	}
	return copyLong(dst, src)
}
