//go:build !race

package blobmem

import "testing"

func TestWarmPathAllocatesOnlyItsTwoBlobs(t *testing.T) {
	if got := testing.AllocsPerRun(1000, warmPath(t)); got > 2 {
		t.Errorf("%v allocations", got)
	}
}
