package main

import (
	"testing"

	"github.com/gobinder/gobinder/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestOutput(t *testing.T) {
	pids := exampletest.Run(t, `process # has read line 1: 1 so far
plugin adder: crashed (exit status 2): panic: not a number: two
process # has read line 1: 1 so far
process # has read line 2: 3 so far
process # has read line 3: 6 so far
the sum is 6
`)
	if pids[0] == pids[1] {
		t.Errorf("both plugins were process %s", pids[0])
	}
}
