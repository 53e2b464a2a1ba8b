package main

import (
	"io"
	"os"
	"strings"
	"testing"
)

func TestFlagGivenTwice(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("E.aidl", []byte("enum E { A }"), 0o666); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]int{
		"-o a --out b": 1, "-o a --interface-version 1 --interface-version 2": 1, "-o a --allow-missing --allow-missing=false": 1,
		"-o a -o a --allow-missing --allow-missing": 0,
	} {
		var stderr strings.Builder
		status := run(strings.Fields(args+" E.aidl"), io.Discard, &stderr)
		if status != 0 || strings.Contains(stderr.String(), "the last is used") != (want == 1) {
			t.Errorf("aidlgo %s: status %d, %s", args, status, &stderr)
		}
	}
	if _, err := os.Stat("b/e_aidl.go"); err != nil {
		t.Errorf("the last -o was not used: %v", err)
	}
}
