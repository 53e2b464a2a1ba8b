package bindertest_test

import (
	"io"
	"log"
	"os"
	"slices"
	"testing"
)

// standIn is as much of a test as the example needs.
type standIn struct {
	testing.TB
	cleanups []func()
}

func (*standIn) Helper()                           {}
func (*standIn) Output() io.Writer                 { return os.Stderr }
func (*standIn) Errorf(format string, args ...any) { log.Panicf(format, args...) }
func (*standIn) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (s *standIn) Cleanup(f func())                { s.cleanups = append(s.cleanups, f) }

func withTest(test func(testing.TB)) {
	s := new(standIn)
	test(s)
	for _, f := range slices.Backward(s.cleanups) {
		f()
	}
}
