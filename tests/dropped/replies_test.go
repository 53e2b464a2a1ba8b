package dropped_test

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
)

// forget drops replies until a call fails, and checks that the error counts them.
func forget(code uint32, size int32, want error) func(*client) error {
	return func(c *client) error {
		bytes := 0
		for n := 0; ; n++ {
			req := c.server.NewRequest()
			req.WriteInt32(size)
			reply, err := c.server.Transact(c.ctx, code, req)
			if err == nil {
				if bytes += reply.Len(); n == 10 {
					runtime.GC() // those that have been collected count too
				}
				continue
			}
			words := fmt.Sprintf("has %d unreleased replies, which came with %d bytes", n, bytes)
			if text := err.Error(); !errors.Is(err, want) || !strings.Contains(text, words) || !strings.Contains(text, "Release") {
				return fmt.Errorf("got %q, want %w with %q", text, want, words)
			}
			return nil
		}
	}
}

func init() {
	scripts["forget bytes"] = forget(giveBytes, 4<<10, binder.ErrQuota)
	scripts["forget large replies"] = forget(giveBytes, 1<<20, binder.ErrQuota)
	scripts["forget files"] = forget(giveFile, 0, binder.ErrNoResources)
}

func TestErrorsNameUnreleasedReplies(t *testing.T) {
	for name, test := range map[string]struct {
		script string
		quotas driver.Quotas
	}{
		"calls":        {"forget bytes", driver.Quotas{Calls: 64}},
		"queued_bytes": {"forget bytes", driver.Quotas{QueuedBytes: 256 << 10}},
		"descriptors":  {"forget large replies", driver.Quotas{Descriptors: 8, QueuedBytes: 64 << 20}},
		"open files":   {"forget files", driver.Quotas{}},
	} {
		t.Run(name, func(t *testing.T) {
			onEachRoute(t, func(_ *testing.T, sys *bindertest.System) {
				sys.Run("client", quiet, bindertest.Args(test.script))
			}, bindertest.WithConfig(host.Config{PerProcess: test.quotas}))
		})
	}
}
