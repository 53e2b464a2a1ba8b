package main

import (
	"testing"

	"github.com/gobinder/gobinder/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestOutput(t *testing.T) {
	pids := exampletest.Run(t, `starting a plugin for "1\ntwo\n3\n"
  process # has read line 1: 1 so far
the plugin crashed, and the host carries on
starting a plugin for "1\n2\n3\n"
  process # has read line 1: 1 so far
  process # has read line 2: 3 so far
  process # has read line 3: 6 so far
the sum is 6
`)
	if pids[0] == pids[1] {
		t.Errorf("both plugins were process %s", pids[0])
	}
}
