//go:build linux

package output

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/bench/internal/loads"
)

func loadsReport() Loads {
	compared := func(m loads.Metric) loads.Comparison {
		return loads.Comparison{
			Metric: m, Ours: loads.Reading{Transport: "binder", Value: 3000}, Baseline: loads.Reading{Transport: "socket", Value: 2000},
		}
	}
	return Loads{Rounds: 3, Results: []loads.Result{
		{Load: loads.Load{Name: "busy", Summary: "in words"}, Comparisons: []loads.Comparison{
			compared(loads.Metric{Key: "p99_ns", Heading: "p99", Unit: loads.Nanoseconds}),
			compared(loads.Metric{Key: "ops_per_sec", Heading: "calls/s", Unit: loads.PerSecond}),
		}},
		{Load: loads.Load{Name: "quota"}, Skipped: "no cgroup"},
	}}
}

func TestLoadsTable(t *testing.T) {
	var b strings.Builder
	if err := loadsReport().Table(&b); err != nil {
		t.Fatal(err)
	}
	const want = "busy p99 3.00 µs 2.00 µs 1.50× ! socket in words busy calls/s 3.00 k 2.00 k 1.50× socket quota skipped: no cgroup"
	if !strings.Contains(strings.Join(strings.Fields(b.String()), " "), want) {
		t.Errorf("got\n%s\nwant %q", &b, want)
	}
}

func TestLoadsJSON(t *testing.T) {
	var b strings.Builder
	if err := loadsReport().JSON(&b); err != nil {
		t.Fatal(err)
	}
	var got struct{ Loads, Skipped []map[string]any }
	if err := json.Unmarshal([]byte(b.String()), &got); err != nil {
		t.Fatal(err)
	}
	first := map[string]any{
		"name": "busy", "summary": "in words", "metric": "p99_ns", "less_is_better": true,
		"ours": 3000.0, "baseline": 2000.0, "ratio": 1.5, "ours_transport": "binder", "baseline_transport": "socket",
	}
	skipped := []map[string]any{{"name": "quota", "reason": "no cgroup"}}
	if len(got.Loads) != 2 || !reflect.DeepEqual(got.Loads[0], first) || !reflect.DeepEqual(got.Skipped, skipped) {
		t.Errorf("got %s", &b)
	}
}
