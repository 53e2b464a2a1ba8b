package shm

// Copy copies a payload into or out of shared memory and returns the number of bytes copied, the
// shorter of the two lengths.
func Copy(dst, src []byte) int { return copy(dst, src) }
