//go:build linux

// Binderbench compares gobinder with pipes, sockets and System V IPC. Run it with no arguments for
// the comparison, or with --help for its commands. Package bench describes the method.
package main

import (
	"os"

	"github.com/gobinder/gobinder/bench"
)

func main() { os.Exit(bench.Main(os.Args[1:])) }
