package methods

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
)

// A peer is an object that a book may ask.
type peer struct {
	descriptor, description string
	stopped                 atomic.Bool
	asked                   atomic.Int32
}

func newPeer(descriptor string, names ...string) *peer {
	return &peer{descriptor: descriptor, description: describe(descriptor, names...)}
}

func (p *peer) Description(ctx context.Context) (string, error) {
	if p.asked.Add(1); p.stopped.Load() {
		<-ctx.Done()
	}
	return p.description, ctx.Err()
}

func (p *peer) Descriptor(context.Context) (string, error) { return p.descriptor, nil }

func (p *peer) call(token string, code uint32, oneway bool) Call {
	c := Call{Code: code, Oneway: oneway, To: p, Lifetime: context.Background()}
	if token != "" {
		c.Request = request(token)
	}
	return c
}

// name names a two-way call through a new proxy.
func (p *peer) name(b *Book, token string, code uint32) Name {
	return b.Find(context.Background(), new(Proxy), p.call(token, code, false)).Name(code)
}

func withBook(t *testing.T, test func(*testing.T, *Book)) {
	synctest.Test(t, func(t *testing.T) { test(t, new(Book)) })
}

func TestOneQuestionNamesAllObjectsOfAnInterface(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		p := newPeer("a.IB", "get", "put")
		for range 1000 {
			Equal(t, "the name", p.name(b, "a.IB", 2), Name{"a.IB", "put"})
		}
		Equal(t, "questions", p.asked.Load(), 1)
	})
}

func TestARegisteredInterfaceNeedsNoQuestion(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		p := newPeer("a.IB", "wrong", "wrong", "newest")
		first := func(code uint32) Name { return b.Find(t.Context(), new(Proxy), p.call("a.IB", code, true)).Name(code) }
		b.Register("a.IB", describe("a.IB", "get"))
		Equal(t, "a first oneway call", first(1), Name{"a.IB", "get"})
		b.Register("a.IB", describe("a.IB", "renamed", "put"))
		Equal(t, "a method of a second version", first(2).Method, "put")
		synctest.Wait()
		Equal(t, "questions", p.asked.Load(), 0)

		Equal(t, "a method that only the object knows", p.name(b, "a.IB", 3).Method, "newest")
		Equal(t, "the first name, after both", first(1).Method, "get")
		b.Register("", describe("", "wrong"))
		Equal(t, "a call with no token", newPeer("raw", "get").name(b, "", 1), Name{"raw", "get"})
	})
}

func TestANewerServerAddsNamesAndChangesNone(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		older, newer := newPeer("a.IB", "get"), newPeer("a.IB", "renamed", "put")
		Equal(t, "a method that the older lacks", older.name(b, "a.IB", 2), Name{Interface: "a.IB"})
		Equal(t, "the new method", newer.name(b, "a.IB", 2).Method, "put")
		Equal(t, "the old method", newer.name(b, "a.IB", 1).Method, "get")
	})
}

func TestAnObjectCannotNameAnInterfaceThatItWasNotCalledWith(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		newPeer("a.IB", "wrong").name(b, "other.IC", 1)
		Equal(t, "the name", newPeer("a.IB", "get").name(b, "a.IB", 1).Method, "get")
	})
}

func TestWithoutATokenEachObjectHasItsOwnNames(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		Equal(t, "the first", newPeer("a", "get").name(b, "", 1).Method, "get")
		Equal(t, "the second", newPeer("a", "put").name(b, "", 1).Method, "put")
		Equal(t, "an argument is no interface", (&peer{descriptor: "raw"}).name(b, "user@example.com", 1), Name{Interface: "raw"})
		Equal(t, "nor is what is no name", newPeer(`a\nb`, "get").name(b, "", 1), Name{})
	})
}

func TestAStoppedPeerDelaysOneTwoWayCallAndNoOnewayCall(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		p, proxy := newPeer("a.IB", "get"), new(Proxy)
		p.stopped.Store(true)
		waits := func(ctx context.Context, oneway bool) time.Duration {
			start := time.Now()
			b.Find(ctx, proxy, p.call("a.IB", 1, oneway))
			return time.Since(start)
		}
		Equal(t, "a oneway call", waits(t.Context(), true), 0)
		brief, cancel := context.WithTimeout(t.Context(), patience/4)
		defer cancel()
		Equal(t, "a call with a deadline", waits(brief, false), patience/4)
		Equal(t, "a call with none", waits(t.Context(), false), patience*3/4)
		for range 3 * longLived {
			Equal(t, "a later call", waits(t.Context(), false), 0)
		}
		time.Sleep(2 * patience)
		Equal(t, "questions", p.asked.Load(), 2)

		p.stopped.Store(false)
		for range longLived {
			waits(t.Context(), true)
		}
		synctest.Wait()
		Equal(t, "once it answers", b.Find(t.Context(), proxy, p.call("a.IB", 1, true)).Name(1).Method, "get")
	})
}

func TestQuestionsToShortLivedProxiesAreRationed(t *testing.T) {
	withBook(t, func(t *testing.T, b *Book) {
		raw := &peer{descriptor: "raw"}
		burst := func() {
			for range 1000 {
				raw.name(b, "", 1)
			}
		}
		burst()
		Equal(t, "questions", raw.asked.Load(), askBurst)
		time.Sleep(3 * askEvery)
		burst()
		Equal(t, "questions, later", raw.asked.Load(), askBurst+3)

		Equal(t, "a new interface meanwhile", newPeer("a.IB", "get").name(b, "a.IB", 1).Method, "get")
		kept, proxy := newPeer("kept", "get"), new(Proxy)
		for i := 1; i < 2*longLived; i++ {
			Equal(t, "a proxy that stays has names", b.Find(t.Context(), proxy, kept.call("", 1, false)).Name(1).Method != "", i >= longLived)
		}
	})
}

func TestPeersCanMakeUpOnlySoManyNames(t *testing.T) {
	for withToken, want := range map[bool]int{false: maxUnshared, true: maxInterfaces} {
		withBook(t, func(t *testing.T, b *Book) {
			seen := map[Name]bool{}
			for i := range 2 * want {
				p, token := newPeer(fmt.Sprint("made.Up", i), "get"), ""
				if withToken {
					token = p.descriptor
				}
				seen[p.name(b, token, 1)] = true
				time.Sleep(askEvery)
			}
			Equal(t, "names, with the empty one", len(seen), want+1)
			Equal(t, "an interface can still be learned", newPeer("a.IB", "get").name(b, "a.IB", 1).Method != "", !withToken)
		})
	}
}
