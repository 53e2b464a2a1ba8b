//go:build linux

package output

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// A field is a key with a string, number or truth value.
type field struct {
	key   string
	value any
}

// A record is a JSON object that keeps its order, or a CSV row.
type record []field

func (r record) MarshalJSON() ([]byte, error) {
	members := make([]string, len(r))
	for i, f := range r {
		value, err := json.Marshal(f.value)
		if err != nil {
			return nil, err
		}
		members[i] = fmt.Sprintf("%q:%s", f.key, value)
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}

func (r record) write(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func caseRecord(c harness.Case) record {
	r := record{
		{"transport", c.Transport}, {"size", c.Size}, {"callers", c.Callers}, {"clients", c.Clients},
		{"oneway", c.Oneway}, {"gap_ns", int64(c.Gap)}, {"duration_ns", int64(c.Duration)},
	}
	if c.Spin != nil {
		r = append(r, field{"spin_ns", int64(*c.Spin)})
	}
	if n := c.Neighbour; n.In != "" {
		r = append(r, field{"neighbour_in", n.In}, field{"gomaxprocs", n.Procs})
	}
	return r
}

// JSON writes the medians. Cases that a transport cannot carry are listed apart, so that every
// member of "results" has every figure.
func (r Report) JSON(w io.Writer) error {
	results, unsupported := []record{}, []record{}
	for _, x := range r.Results {
		rec := caseRecord(x.Case)
		if x.Unsupported != "" {
			unsupported = append(unsupported, append(rec, field{"reason", string(x.Unsupported)}))
			continue
		}
		rec = append(rec, field{"rounds", len(x.Rounds)})
		for _, m := range r.Mode.metrics() {
			rec = append(rec, field{m.key, json.Number(plain(m.value(x.Figures)))})
		}
		results = append(results, rec)
	}
	return record{{"machine", r.Machine}, {"results", results}, {"unsupported", unsupported}}.write(w)
}

// CSV writes the medians under the keys of JSON. An unsupported case has empty figures.
func (r Report) CSV(w io.Writer) error {
	var rows [][]string
	for _, x := range r.Results {
		rec := append(caseRecord(x.Case), field{"rounds", len(x.Rounds)})
		for _, m := range r.Mode.metrics() {
			value := ""
			if x.Unsupported == "" {
				value = plain(m.value(x.Figures))
			}
			rec = append(rec, field{m.key, value})
		}
		var keys, values []string
		for _, f := range append(rec, field{"unsupported", string(x.Unsupported)}) {
			keys, values = append(keys, f.key), append(values, fmt.Sprint(f.value))
		}
		if rows == nil {
			rows = append(rows, keys)
		}
		rows = append(rows, values)
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// Benchmark writes Go's benchmark format, with a line for each round, for benchstat.
func (r Report) Benchmark(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "goos: linux\ngoarch: %s\npkg: github.com/gobinder/gobinder/bench\ncpu: %s\n", r.Machine.Arch, r.Machine.CPU)
	for _, x := range r.Results {
		name := r.benchmarkName(x.Case)
		if x.Unsupported != "" {
			fmt.Fprintf(&b, "--- SKIP: %s: %s\n", name, x.Unsupported)
		}
		for _, f := range x.Rounds {
			if r.Mode == Idle {
				fmt.Fprintf(&b, "%s\t1", name)
			} else {
				fmt.Fprintf(&b, "%s\t%.0f\t%s ns/op", name, math.Ceil(f.Ops*x.Duration.Seconds()), plain(1e9/f.Ops))
			}
			for _, m := range r.Mode.metrics() {
				fmt.Fprintf(&b, "\t%s %s", plain(m.value(f)), m.unit)
			}
			b.WriteByte('\n')
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func (r Report) benchmarkName(c harness.Case) string {
	mode := string(r.Mode)
	name := fmt.Sprintf("Benchmark%s%s/transport=%s/size=%s/callers=%d/clients=%d",
		strings.ToUpper(mode[:1]), mode[1:], c.Transport, harness.FormatSize(c.Size), c.Callers, c.Clients)
	if c.Oneway {
		name += "/oneway=true"
	}
	if c.Gap > 0 {
		name += fmt.Sprintf("/gap=%v", c.Gap)
	}
	if c.Spin != nil {
		name += fmt.Sprintf("/spin=%v", *c.Spin)
	}
	if n := c.Neighbour; n.In != "" {
		name += fmt.Sprintf("/in=%s/procs=%d", n.In, n.Procs)
	}
	return fmt.Sprintf("%s-%d", name, r.Machine.GOMAXPROCS)
}
