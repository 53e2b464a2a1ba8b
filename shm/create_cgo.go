//go:build cgo

package shm

import "github.com/gobinder/gobinder/c"

// createMemfd passes over /dev/ashmem, whose regions have no seals for a peer to check.
func createMemfd(name string, size int) (int, error) { return c.CreateMemfdRegion(name, size) }
