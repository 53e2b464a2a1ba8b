package release

import (
	"bytes"
	"errors"
	"log/slog"
	"regexp"
	"testing"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestAReleasedServicesLog(t *testing.T) {
	dependOnSource(t)
	want := regexp.MustCompile(`level=WARN msg="about to fail" name=old origin=log attrs.why="it was asked" attrs.n=1\n` +
		`.*level=INFO msg="service output" name=old origin=output line=plain\n` +
		`.*level=ERROR msg="service crashed" name=old origin=crash error="panic: boom" stack="goroutine 1 .*main.go`)
	for _, release := range released {
		var log bytes.Buffer
		h, err := host.Start(t.Context(), host.Config{
			Services: []host.Service{{Name: "old", Command: []string{release.peer(t).binary, "crash"}}},
			Logger:   slog.New(slog.NewTextHandler(&log, nil)),
		})
		check(t, err)
		proc, err := h.Connect(t.Context())
		check(t, err)
		if _, err := servicemanager.New(proc).Get(t.Context(), "old"); !errors.Is(err, servicemanager.ErrStartFailed) {
			t.Error(err)
		}
		if check(t, errors.Join(proc.Close(), h.Close())); !want.Match(log.Bytes()) {
			t.Errorf("%s: the log is\n%s", release.name, &log)
		}
	}
}
