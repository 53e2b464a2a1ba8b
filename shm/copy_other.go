//go:build !amd64

package shm

func copyLong(dst, src []byte) int { return copy(dst, src) }
