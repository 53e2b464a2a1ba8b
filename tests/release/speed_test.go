package release

import (
	"strconv"
	"testing"

	"github.com/montanaflynn/stats"
)

// BenchmarkSmallCall times a 64-byte call of the latest release and of today's tree in turns, since a
// machine's speed drifts. Each turn has new processes, and gives the median of its calls.
func BenchmarkSmallCall(b *testing.B) {
	peers := [2]peer{released[len(released)-1].peer(b), today.peer(b)}
	for _, route := range []string{"default", "brokered"} {
		b.Run(route, func(b *testing.B) {
			var turns [2]stats.Float64Data
			for first := 0; b.Loop(); first = 1 - first {
				for _, i := range []int{first, 1 - first} {
					ns, err := strconv.ParseFloat(mix{peers[i], peers[i], peers[i]}.run(b, route, "time"), 64)
					check(b, err)
					turns[i] = append(turns[i], ns)
				}
			}
			old, _ := turns[0].Median() // fails only with no turns
			now, _ := turns[1].Median()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(old, "release-ns")
			b.ReportMetric(now, "today-ns")
			b.ReportMetric(now/old, "today/release")
		})
	}
}
