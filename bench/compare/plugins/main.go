// Plugins compares package plugin with HashiCorp's go-plugin over gRPC. Run it in bench/compare:
//
//	go run ./plugins
//
// It times a 64-byte echo, and the way from nothing to the first answer of a new plugin. The kinds take
// turns, and each figure is a median. Each plugin is a program of its own, which this one builds first.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"text/tabwriter"
	"time"
)

const (
	programs = "github.com/gobinder/gobinder/bench/compare/plugins/cmd/..."
	batch    = 16 // calls to one reading of the clock
	turns    = 5
)

var payload = bytes.Repeat([]byte("0123456789abcdef"), 4)

func main() {
	starts := flag.Int("starts", 101, "how many times each kind is started")
	duration := flag.Duration("duration", time.Second, "how long each kind is called")
	flag.Parse()
	if err := compare(os.Stdout, *starts, *duration); err != nil {
		log.Fatal(err)
	}
}

func compare(out io.Writer, starts int, duration time.Duration) error {
	if starts < 1 {
		return fmt.Errorf("the number of starts is %d, permitted: 1 or more", starts)
	}
	dir, err := os.MkdirTemp("", "plugins")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if printed, err := exec.Command("go", "build", "-o", dir, programs).CombinedOutput(); err != nil {
		return fmt.Errorf("building the plugins, which needs the directory bench/compare: %w\n%s", err, printed)
	}
	firsts, calls := make([][]time.Duration, len(kinds)), make([][]time.Duration, len(kinds))
	for turn := range starts + turns {
		for i, k := range kinds {
			var calling time.Duration
			if turn >= starts {
				calling = duration / turns
			}
			first, times, err := k.measure(filepath.Join(dir, k.name), calling)
			if err != nil {
				return fmt.Errorf("%s: %w", k.name, err)
			}
			if calls[i] = append(calls[i], times...); turn < starts {
				firsts[i] = append(firsts[i], first)
			}
		}
	}
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "kind\t64-byte call\ttimes as fast\tstart to first answer\ttimes as fast")
	for i, k := range kinds {
		call, first := median(calls[i]), median(firsts[i])
		fmt.Fprintf(table, "%s\t%.2f µs\t%.1f\t%.2f ms\t%.2f\n", k.name, call*1e6, median(calls[0])/call, first*1e3, median(firsts[0])/first)
	}
	return table.Flush()
}

// measure starts a plugin while no other runs, and calls it for so long.
func (k kind) measure(program string, calling time.Duration) (first time.Duration, calls []time.Duration, err error) {
	began := time.Now()
	echo, stop, err := k.start(program)
	if err != nil {
		return 0, nil, err
	}
	defer func() { err = errors.Join(err, stop()) }()
	call := func() error {
		answer, err := echo(payload)
		if err == nil && !bytes.Equal(answer, payload) {
			err = fmt.Errorf("the echo is %q", answer)
		}
		return err
	}
	err = call()
	first = time.Since(began)
	for end := time.Now().Add(calling); err == nil && calling > 0 && (calls == nil || time.Now().Before(end)); {
		began = time.Now()
		for i := 0; i < batch && err == nil; i++ {
			err = call()
		}
		calls = append(calls, time.Since(began)/batch)
	}
	return first, calls, err
}

// median is in seconds.
func median(times []time.Duration) float64 {
	slices.Sort(times)
	return times[len(times)/2].Seconds()
}
