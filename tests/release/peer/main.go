// Peer is a broker, a server or a client. The tests build it from each release and from today's tree, so
// it may use only the public API of the oldest release, except in files that build tags keep from it.
//
//	peer broker ROUTE
//	peer server
//	peer client SCENARIO
//	peer scenarios
//	peer crash
//
// Each role prints "ready" once it is. A client may print "result" and a figure.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

func main() {
	// Never stopped, or a SIGTERM just before the exit would look like a failure.
	ctx, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	switch args := append(os.Args, "", ""); args[1] {
	case "broker":
		runBroker(ctx, args[2])
	case "server":
		runServer(ctx)
	case "client":
		runClient(ctx, args[2])
	case "scenarios":
		fmt.Println(strings.Join(slices.Sorted(maps.Keys(scenarios)), "\n"))
	case "crash":
		slog.Warn("about to fail", "why", "it was asked", "n", 1)
		fmt.Println("plain")
		panic("boom")
	default:
		fatalf("unknown role %q", args[1])
	}
}

// fatalf ends the process, and says which lines of this program led there.
func fatalf(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	for depth := 1; ; depth++ {
		_, file, line, ok := runtime.Caller(depth)
		if !ok {
			break
		}
		if dir, name := filepath.Split(file); filepath.Base(dir) == "peer" && name != "main.go" {
			text += fmt.Sprintf("\n\tat peer/%s:%d", name, line)
		}
	}
	fmt.Fprintln(os.Stderr, text)
	os.Exit(1)
}

func check(err error) {
	if err != nil {
		fatalf("%v", err)
	}
}

func must[V any](v V, err error) V {
	check(err)
	return v
}

func equal[V comparable](what string, got, want V) {
	if got != want {
		fatalf("%s: got %v, want %v", what, got, want)
	}
}

func wantErr(what string, got, want error) {
	if !errors.Is(got, want) {
		fatalf("%s: got error %v, want %v", what, got, want)
	}
}
