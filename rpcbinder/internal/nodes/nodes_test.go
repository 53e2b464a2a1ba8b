package nodes

import (
	"context"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

type (
	testTable = Table[bool, uint64]
	testNode  = Node[bool, uint64]
)

type counter struct{ unreferenced int }

func (*counter) Serve(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error { return nil }
func (*counter) NeedsWorker(uint32) bool                                             { return true }
func (c *counter) Unreferenced()                                                     { c.unreferenced++ }

func newObject() (*object.Object, *counter) {
	c := new(counter)
	return object.NewLocal(&object.Local{Server: c}), c
}

// Messages overtake each other at will, as they do on separate connections. No call may find its target gone, oneway
// calls must run in order, and in the end both ends must have forgotten the object.
func TestAnyOrderOfDelivery(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		owner, holder := New[bool, uint64](true), New[bool, uint64](false)
		root, _ := newObject() // keeps the tables from being spent
		owner.Send(owner.Export(root))
		kept, _ := holder.Arrive(wire.NewAddress(true, 0), 12)
		kept.Proxy = new(bool)

		o, counts := newObject()
		var held *testNode
		var inFlight []func()
		var sent, ran uint64
		flush := func(from, to *testTable) {
			for b := from.AppendDue(nil); len(b) > 0; b = b[32:] {
				var h wire.Head
				_, _ = h.Parse(b, 0)
				inFlight = append(inFlight, func() {
					if n := to.byAddress[h.Address]; n == nil || n.sent < uint64(h.Amount) {
						t.Fatalf("%d of %v are handed back, which were not sent", h.Amount, h.Address)
					}
					to.HandedBack(h.Address, h.Amount)
				})
			}
		}
		drop := func(*rapid.T) {
			if held != nil {
				holder.Drop(held)
				held = nil
			}
		}
		deliver := func(i int) {
			message := inFlight[i]
			inFlight = slices.Delete(inFlight, i, i+1)
			message()
		}
		t.Repeat(map[string]func(*rapid.T){
			"drop":         drop,
			"owner's due":  func(*rapid.T) { flush(owner, holder) },
			"holder's due": func(*rapid.T) { flush(holder, owner) },
			"deliver": func(t *rapid.T) {
				if len(inFlight) > 0 {
					deliver(rapid.IntRange(0, len(inFlight)-1).Draw(t, "message"))
				}
			},
			"send": func(t *rapid.T) {
				n := owner.Export(o)
				owner.Send(n)
				inFlight = append(inFlight, func() {
					arrived, err := holder.Arrive(n.Address, 12)
					if err != nil || held != nil && held != arrived {
						t.Fatalf("the object has two addresses, or %v", err)
					}
					held, arrived.Proxy = arrived, new(bool)
				})
			},
			"oneway": func(t *rapid.T) {
				if held == nil {
					return
				}
				holder.Send(held)
				address, number, call := held.Address, holder.Stamp(held), sent
				sent++
				inFlight = append(inFlight, func() {
					n := owner.Called(address)
					if n == nil {
						t.Fatalf("a release overtook a call")
					}
					for ok := owner.Offer(n, number, call, 1) == Run; ok; owner.Served(n) {
						if ran++; call != ran-1 {
							t.Fatalf("call %d ran in place %d", call, ran-1)
						}
						call, ok = owner.Next(n)
					}
				})
			},
		})
		for drop(t); len(inFlight) > 0 || owner.Owes() || holder.Owes(); drop(t) {
			flush(owner, holder)
			if flush(holder, owner); len(inFlight) > 0 {
				deliver(0)
			}
		}
		if len(owner.byAddress) != 1 || len(holder.byAddress) != 1 || ran != sent || counts.unreferenced != int(owner.next)-1 {
			t.Fatalf("%d and %d addresses are left, %d of %d calls ran, and %d of %d exports ended",
				len(owner.byAddress), len(holder.byAddress), ran, sent, counts.unreferenced, owner.next-1)
		}
	})
}

func TestLastReleaseIsNotSent(t *testing.T) {
	table := New[bool, uint64](false)
	n, _ := table.Arrive(wire.NewAddress(true, 0), 12)
	table.Drop(n)
	if due := table.AppendDue(nil); len(due) > 0 || !table.Spent() {
		t.Fatalf("got %x, and spent is %v", due, table.Spent())
	}
}

func TestLimitOnAddresses(t *testing.T) {
	table := New[bool, uint64](true)
	for i := range uint32(MaxNodes) {
		if _, err := table.Arrive(wire.NewAddress(false, i), 12); err != nil {
			t.Fatal(err)
		}
	}
	o, _ := newObject()
	_, arriving := table.Arrive(wire.NewAddress(false, MaxNodes), 12)
	if leaving := table.Room([]*object.Object{o}); !errors.Is(arriving, binder.ErrNoResources) || !errors.Is(leaving, binder.ErrNoResources) {
		t.Fatal(arriving, leaving)
	}
}

func TestLimitOnHeldBytes(t *testing.T) {
	table := New[bool, uint64](true)
	o, _ := newObject()
	n := table.Export(o)
	for i, step := range []struct {
		number uint64
		want   Turn
	}{{1, Held}, {2, Held}, {3, Overflow}, {0, Run}, {3, Wait}} {
		if got := table.Offer(n, step.number, 0, MaxHeldBytes/2); got != step.want {
			t.Fatalf("step %d: got %v, want %v", i, got, step.want)
		}
	}
}
