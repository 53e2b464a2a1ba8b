//go:build linux

// Package transport holds the transports that binderbench compares. Each file adds its own with
// register, so a new transport is one new file; the tests take it up by themselves.
package transport

import (
	"cmp"
	"slices"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

var registered []harness.Transport

func register(t harness.Transport) { registered = append(registered, t) }

// All returns the transports, and any extra ones, in the order of a report.
func All(extra ...harness.Transport) []harness.Transport {
	all := slices.Concat(registered, extra)
	slices.SortFunc(all, func(a, b harness.Transport) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
	return all
}

// ForLoads returns the transports that only package loads names. Each carries only its own rows.
func ForLoads() []harness.Transport {
	return []harness.Transport{
		socketBlocking, socketPolled,
		binderFile, socketFile,
		binderObject, binderSplit, binderCrowd,
		binderConnect, socketConnect,
		binderPooled, binderUntouched,
		binderFreshView, binderFreshRead, memfdMap, memfdRead,
	}
}

// always is Blocking for a transport that cannot use Go's poller.
func always(*harness.Env) bool { return true }

// repeat calls step n times, or until it fails.
func repeat(n int, step func() error) error {
	for range n {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
