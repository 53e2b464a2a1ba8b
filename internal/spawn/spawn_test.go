//go:build linux

package spawn

import (
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/internal/lines"
)

func TestOutputArrivesInBoundedLines(t *testing.T) {
	long := strings.Repeat("x", lines.Max)
	cmd := exec.Command("sh", "-c", `printf 'one\n\ntw'; echo o >&2; echo "$0"y; printf last; exit 3`, long)
	var got []string
	exited, err := Start(cmd, syscall.SIGKILL, func(line string) { got = append(got, line) })
	if err != nil {
		t.Fatal(err)
	}
	if err := <-exited; err == nil || err.Error() != "exit status 3" {
		t.Errorf("result = %v, want exit status 3", err)
	}
	if want := []string{"one", "", "two", long, "y", "last"}; !slices.Equal(got, want) {
		t.Errorf("lines = %.20q, want %.20q", got, want)
	}
}
