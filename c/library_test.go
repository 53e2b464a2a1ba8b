//go:build linux && !gobinder_portable

package c_test

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// buildAndRun compiles a C program with $CC or cc, runs it, and returns the output of a failure.
func buildAndRun(t *testing.T, args ...string) (string, error) {
	program := filepath.Join(t.TempDir(), "program")
	compiler := strings.Fields(cmp.Or(strings.TrimSpace(os.Getenv("CC")), "cc"))
	args = append(append(compiler[1:], "-o", program), args...)
	out, err := exec.CommandContext(t.Context(), compiler[0], args...).CombinedOutput()
	if err == nil {
		out, err = exec.CommandContext(t.Context(), program).CombinedOutput()
	}
	return string(out), err
}

func TestFromC(t *testing.T) {
	// Reading the sources here makes go test rerun when they change, even with cgo off.
	for _, source := range []string{"ashmem.c", "ashmem.h", "testdata/ashmem_test.c"} {
		if _, err := os.ReadFile(source); err != nil {
			t.Fatal(err)
		}
	}
	probe := filepath.Join(t.TempDir(), "probe.c")
	if err := os.WriteFile(probe, []byte("int main(void) { return 0; }\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, flags := range map[string][]string{
		"optimized":      {"-O2"},
		"ASan and UBSan": {"-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"},
	} {
		t.Run(name, func(t *testing.T) {
			if out, err := buildAndRun(t, append(flags, probe)...); err != nil {
				t.Skipf("cannot build and run an empty C program with %v: %v\n%s", flags, err, out)
			}
			strict := append(flags, "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-I.")
			if out, err := buildAndRun(t, append(strict, "ashmem.c", "testdata/ashmem_test.c")...); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
		})
	}
}
