//go:build linux

// Package scale measures what idle processes cost the broker and a busy pair.
//
//	go test ./tests/scale -v -scale.processes 1000
//
// Two brokers run side by side, one with a tenth of the processes, and are timed in turns.
package scale
