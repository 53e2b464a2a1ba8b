//go:build linux

package bench_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestALongTMPDIR(t *testing.T) {
	tmp := filepath.Join(t.TempDir(), strings.Repeat("d", 200))
	if err := os.Mkdir(tmp, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, args := range []string{"--sizes 64 --transports binder", "loads --only connect"} {
		cmd := command(t, args+" --duration 5ms --rounds 1")
		cmd.Env = append(cmd.Env, "TMPDIR="+tmp)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v: %s", args, err, out)
		}
	}
	if left, _ := os.ReadDir(tmp); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}
