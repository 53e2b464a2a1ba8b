package graph_test

import (
	"fmt"
	"testing"

	"github.com/gobinder/gobinder/aidl/internal/graph"
)

func TestCycles(t *testing.T) {
	// Two rings that share 2, a ring that they lead to, a loop, and nodes before and after.
	edges := map[int][]int{0: {1}, 1: {2}, 2: {1, 3}, 3: {2, 4}, 4: {5}, 5: {4, 6}, 7: {7, 1}}
	got := graph.Cycles([]int{0, 7, 8}, func(n int) []int { return edges[n] })
	if want := "[[4 5] [1 2 3] [7]]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}
