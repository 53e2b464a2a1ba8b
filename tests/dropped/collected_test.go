package dropped_test

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/metrics"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/stream"
)

const maxNodes = 4000

func readBlob(p *parcel.Parcel) { p.ReadBlob() }

func collections() uint64 {
	s := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(s)
	return s[0].Value.Uint64()
}

func init() {
	scripts["drop objects"] = func(c *client) error { return c.call(2*maxNodes/objectsPerCall, giveObjects, nil, nil) }
	scripts["drop objects in the server"] = func(c *client) error {
		return c.call(2*maxNodes/objectsPerCall, takeObjects, writeObjects, nil)
	}
	scripts["drop files"] = func(c *client) error {
		return c.call(2*maxFiles, giveFile, nil, func(p *parcel.Parcel) { p.ReadFile() })
	}
	scripts["drop bundles in the server"] = func(c *client) error {
		return c.call(2*maxFiles, takeBundle, func(p *parcel.Parcel) { p.WriteBundle(parcel.Bundle{"f": os.Stdin}) }, nil)
	}
	scripts["drop fresh blobs"] = func(c *client) error { return c.call(2*maxFiles, giveFreshBlob, nil, readBlob) }
	scripts["drop a small pool's blobs"] = func(c *client) error { return c.call(12, givePooledBlob, nil, readBlob) }
	scripts["drop requests with files"] = func(c *client) error {
		return repeat(2*maxFiles, func() error {
			req := c.server.NewRequest()
			req.WriteFile(os.Stdin)
			return req.Err()
		})
	}
	scripts["drop requests with pooled blobs"] = func(c *client) error {
		pool := must(blob.NewPool(blob.PoolConfig{PerRecipient: blob.Limit{Regions: 2}}))
		defer pool.Close()
		return repeat(12, func() error {
			req := c.server.NewRequest()
			return give(req)(pool.Get(c.ctx, req.Recipient(), blobSize))
		})
	}
	scripts["drop streams"] = func(c *client) error {
		return repeat(maxFiles, func() error {
			_, err := stream.Dial(c.ctx, c.proc, "streams")
			return err
		})
	}
	scripts["drop after a quota"] = func(c *client) error {
		var held []*binder.Object
		hold := func(p *parcel.Parcel) {
			for range objectsPerCall {
				held = append(held, binder.ReadObject(p))
			}
		}
		if err := c.call(maxNodes, giveObjects, nil, hold); !errors.Is(err, binder.ErrQuota) {
			return fmt.Errorf("holding every object: %w", err)
		}
		if n := collections(); n > 16 {
			return fmt.Errorf("holding %d objects took %d collections", len(held), n)
		}
		runtime.KeepAlive(held)
		held = nil
		for c.call(1, giveObjects, nil, nil) != nil && c.ctx.Err() == nil {
			runtime.Gosched()
		}
		return c.ctx.Err()
	}
}

func TestDroppedThingsReachNoLimit(t *testing.T) {
	for name := range scripts {
		if strings.HasPrefix(name, "drop ") {
			t.Run(name, func(t *testing.T) {
				onEachRoute(t, func(_ *testing.T, sys *bindertest.System) {
					sys.Run("client", quiet, bindertest.Args(name))
				}, bindertest.WithConfig(host.Config{PerProcess: driver.Quotas{Nodes: maxNodes}}))
			})
		}
	}
}

func init() {
	scripts["meet a low quota"] = func(c *client) error {
		// On a slow machine the objects linger, and are collected in time.
		if err := c.call(10, giveObjects, nil, nil); err != nil && !errors.Is(err, binder.ErrQuota) {
			return err
		}
		return c.call(30, giveObjects, nil, nil)
	}
}

func TestLowQuotaFailsOnce(t *testing.T) {
	onEachRoute(t, func(_ *testing.T, sys *bindertest.System) {
		sys.Run("client", quiet, bindertest.Args("meet a low quota"))
	}, bindertest.WithConfig(host.Config{PerProcess: driver.Quotas{Nodes: 8 * objectsPerCall}}))
}

func init() {
	scripts["release all"] = func(c *client) error {
		err := errors.Join(
			c.call(maxFiles, giveFile, nil, func(p *parcel.Parcel) { check(p.ReadFile().Close()) }),
			c.call(maxFiles, givePooledBlob, nil, func(p *parcel.Parcel) { p.ReadBlob().Release() }),
			c.call(50, giveObjects, nil, func(p *parcel.Parcel) {
				for range objectsPerCall {
					binder.ReadObject(p).Release()
				}
			}))
		if n := collections(); n > 2 { // a stall of this process can look like a thing that lingers
			return fmt.Errorf("it took %d collections", n)
		}
		return err
	}
}

func TestReleasingNeedsNoCollection(t *testing.T) {
	onEachRoute(t, func(_ *testing.T, sys *bindertest.System) { sys.Run("client", quiet, bindertest.Args("release all")) })
}
