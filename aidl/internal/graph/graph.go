// Package graph finds the cycles among types and among packages.
package graph

// Cycles returns the groups of nodes in which each reaches all the others, in linear time. A node
// on no cycle is in no group; one with an edge to itself may be a group alone.
func Cycles[N comparable](nodes []N, edges func(N) []N) (groups [][]N) {
	const done = -1
	var stack []N
	place := map[N]int{} // in the stack, from 1
	// visit returns the lowest place that n reaches.
	var visit func(N) int
	visit = func(n N) int {
		stack = append(stack, n)
		own := len(stack)
		place[n] = own
		lowest := own + 1
		for _, next := range edges(n) {
			if place[next] == 0 {
				lowest = min(lowest, visit(next))
			} else if place[next] != done {
				lowest = min(lowest, place[next])
			}
		}
		if lowest >= own {
			group := stack[own-1:]
			for _, member := range group {
				place[member] = done
			}
			if lowest == own {
				groups = append(groups, append([]N(nil), group...))
			}
			stack = stack[:own-1]
		}
		return lowest
	}
	for _, n := range nodes {
		if place[n] == 0 {
			visit(n)
		}
	}
	return groups
}
