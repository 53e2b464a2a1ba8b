// Package enginetest holds what the tests of the engine's parts share.
package enginetest

import (
	"errors"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
)

// patience only turns a hang into a failure.
const patience = 20 * time.Second

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// WantErr ends the test unless got is want.
func WantErr(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

// Equal ends the test unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// Receive returns the next value from c.
func Receive[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

// Go runs f, and returns where its result will be.
func Go[T any](f func() T) <-chan T {
	result := make(chan T, 1)
	go func() { result <- f() }()
	return result
}

// Eventually waits for something that gives no signal.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for start := time.Now(); !happened(); time.Sleep(time.Since(start) / 4) {
		if time.Since(start) > patience {
			t.Fatalf("it never came about that %s", what)
		}
	}
}

// Blocked reports whether a goroutine waits for a mutex within function, which package synctest cannot tell.
func Blocked(function string) bool {
	stacks := make([]byte, 1<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "[sync.Mutex.Lock") && strings.Contains(stack, function) {
			return true
		}
	}
	return false
}

// Descriptors returns how many the process has open.
func Descriptors(t testing.TB) int {
	entries, err := os.ReadDir("/proc/self/fd")
	Check(t, err)
	return len(entries)
}

// NoLeaks checks, after the clean-ups that follow it, that the test has closed what it opened.
func NoLeaks(t testing.TB) {
	before := Descriptors(t)
	t.Cleanup(func() {
		if !t.Failed() {
			Eventually(t, "every descriptor is closed", func() bool { return Descriptors(t) <= before })
		}
	})
}
