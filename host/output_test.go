package host_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

var derivedEarly = slog.With("name", "other")

func talk(ctx context.Context, self *bindertest.Self) error {
	derivedEarly.Debug("early", "n", 1)
	if _, err := self.Connect(ctx); err != nil {
		return err
	}
	fmt.Println("plain")
	slog.Warn("service stopped", slog.Group("g", "ok", true))
	panic("boom")
}

func TestAServicesRecordsOutputAndPanicReachTheLog(t *testing.T) {
	var out bytes.Buffer
	log := slog.New(slog.NewJSONHandler(&out, &slog.HandlerOptions{Level: slog.LevelDebug}))
	h := must(host.Start(within(t), host.Config{Services: []host.Service{bindertest.OnDemand("talker", "talk")}, Logger: log}))(t)
	if _, err := servicemanager.New(connect(t, h)).Get(within(t), "talker"); !errors.Is(err, servicemanager.ErrStartFailed) {
		t.Error(err)
	}
	check(t, h.Close())

	var got []string
	for line := range bytes.Lines(out.Bytes()) {
		var r struct {
			Level, Msg, Name, Origin, Line, Error, Stack string
			Attrs                                        json.RawMessage
		}
		if check(t, json.Unmarshal(line, &r)); r.Name == "talker" {
			got = append(got, fmt.Sprintf("%s %s (%s) %s%s%s", r.Level, r.Msg, r.Origin, r.Line, r.Error, r.Attrs))
		}
		if r.Origin == "crash" && !strings.Contains(r.Stack, "host_test.talk(") {
			t.Errorf("the stack is %q", r.Stack)
		}
	}
	if want := []string{
		"INFO service started () ", `DEBUG early (log) {"name":"other","n":1}`, "INFO service output (output) plain",
		`WARN service stopped (log) {"g":{"ok":true}}`, "ERROR service crashed (crash) panic: boom", "ERROR service failed to start () ",
	}; !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}
