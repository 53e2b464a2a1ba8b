package main

import (
	"testing"

	"github.com/gobinder/gobinder/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestOutput(t *testing.T) {
	exampletest.Run(t, `two-way: fib(10) = 55
two-way: fib(92) = 7540113804746346429
two-way: fib(93) failed: illegal argument: n is 93, want 0 to 92
oneway:  fib(20) = 6765
oneway:  fib(50) = 12586269025
oneway:  fib(-1) failed: illegal argument: n is -1, want 0 to 92
`)
}
