//go:build linux

package faults

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// tradeLoaded makes calls that are loaded both ways and must all succeed, and runs spoil before each.
func (d *duel) tradeLoaded(rounds int, spoil func()) {
	x := lend(region(d.t))
	x.Files, x.FDs = 1, append(x.FDs, x.FDs[0])
	for d.loaded = true; rounds > 0; rounds-- {
		spoil()
		check(d.t, d.tradeWith(x))
	}
}

// giveBack says that the peer is done with all that it was sent, whether or not it has looked.
func giveBack(words *wire.LaneWords) {
	for i := range words.Slots {
		words.Slots[i].Store(0)
	}
	words.FilesDone.Add(1)
}

// untilFull is more packets than a socket takes by default.
const untilFull = 350

func TestALanePeerThatBreaksItsBooksHarmsNoCall(t *testing.T) {
	cases := map[string]func(*testing.T, *duel){
		"nothing is given back": func(_ *testing.T, d *duel) { d.tradeLoaded(wire.LaneSlots, func() {}) },
		"all is given back unread, so that the sockets fill": func(_ *testing.T, d *duel) {
			d.tradeLoaded(1, func() {})
			d.tradeLoaded(untilFull, func() {
				giveBack(d.lane.Received)
				d.lane.Sent.WantsNotice.Store(1)
			})
		},
		"the notice socket is closed": func(_ *testing.T, d *duel) {
			d.tradeLoaded(1, func() {})
			d.lane.Notices.Close()
			d.tradeLoaded(3, func() { d.lane.Sent.WantsNotice.Store(1) })
		},
		"the file socket is closed": func(t *testing.T, d *duel) {
			d.lane.Files.Close()
			for _, d.loaded = range []bool{true, true, false} {
				check(t, d.tradeWith(rawpeer.Extras{}))
			}
		},
		"a loan of a region that is not there": func(t *testing.T, d *duel) {
			d.lane.Sent.Regions[0].Store(freshLoan.Serial)
			check(t, d.tradeWith(lend(region(t))))
			for _, loan := range []wire.LaneLoan{{Serial: 2, Slot: 3}, {Serial: 1, Region: 1, Slot: 3, Flags: wire.Payload}} {
				d.lane.Sent.Slots[3].Store(1)
				wantErr(t, d.tradeWith(rawpeer.Extras{Loans: []wire.LaneLoan{loan}}), binder.ErrNoResources)
				equal(t, "its slot", d.lane.Sent.Slots[3].Load(), 0)
			}
		},
	}
	for name, spoil := range map[string]func(w *wire.LaneWords, i int, garbage uint64){
		"Slots":       func(w *wire.LaneWords, i int, v uint64) { w.Slots[i%wire.LaneSlots].Store(uint32(v)) },
		"FilesDone":   func(w *wire.LaneWords, _ int, v uint64) { w.FilesDone.Store(v) },
		"WantsNotice": func(w *wire.LaneWords, _ int, v uint64) { w.WantsNotice.Store(uint32(v)) },
		"Regions":     func(w *wire.LaneWords, i int, v uint64) { w.Regions[i%wire.LaneRegions].Store(uint32(v)) },
		"Names":       func(w *wire.LaneWords, i int, v uint64) { w.Names[i%wire.LaneNames].Store(v) },
	} {
		cases["garbage in "+name] = func(_ *testing.T, d *duel) {
			random := rand.New(rand.NewPCG(1, 0))
			d.introduce(wire.Object{ID: 7})
			d.tradeLoaded(24, func() {
				for i := range 2 * wire.LaneSlots {
					garbage := []uint64{0, 1, math.MaxUint64, random.Uint64()}[random.IntN(4)]
					spoil([]*wire.LaneWords{d.lane.Sent, d.lane.Received}[i%2], i/2, garbage)
				}
				d.lane.Notices.Send([]byte{1})
			})
		}
	}
	bothEnds(t, host.Config{}, cases)
}

func TestANameKeepsItsObjectNoLongerThanItsLane(t *testing.T) {
	cases := map[string]func(*testing.T, *duel){
		"too many names": func(_ *testing.T, d *duel) {
			names := slices.Repeat([]uint32{d.introduce(wire.Object{ID: 7})}, wire.MaxLaneNames+1)
			d.breaks(func(head wire.LaneRecord) { d.lane.WriteRich(head, rawpeer.Extras{Names: names}, nil) })
		},
	}
	for name, claims := range map[string]uint64{"never claimed": 0, "claimed once": 1, "a count left high": 1000} {
		cases[name] = func(t *testing.T, d *duel) {
			place := d.introduce(wire.Object{ID: 7})
			word, x := &d.lane.Sent.Names[place], rawpeer.Extras{Names: []uint32{place}}
			word.Add(claims)
			check(t, d.tradeWith(x))
			equal(t, "the name of an object that was released", word.Load(), 0)
			if claims != 1 {
				check(t, d.tradeWith(x)) // it may still be on its way
				d.end()
			}
			equal(t, "the object let go", d.peer.Next(wire.OpNodeReleased).Target, 7)
			if claims == 1 {
				d.breaks(func(head wire.LaneRecord) { d.lane.WriteRich(head, x, nil) })
			}
		}
	}
	bothEnds(t, host.Config{}, cases)
}

func TestRegionsAreHeldToTheAllowance(t *testing.T) {
	bothEnds(t, host.Config{PerProcess: driver.Quotas{QueuedBytes: 8 * 2 * regionSize}}, map[string]func(*testing.T, *duel){
		"a third region": func(t *testing.T, d *duel) {
			numbered := func(n uint16) rawpeer.Extras {
				x := lend(region(t))
				x.Loans[0].Region = n
				d.lane.Sent.Regions[n].Store(freshLoan.Serial)
				return x
			}
			for _, n := range []uint16{0, 1, 1} { // the last takes another's place
				check(t, d.tradeWith(numbered(n)))
			}
			d.breaks(func(head wire.LaneRecord) { d.lane.WriteRich(head, numbered(2), nil) })
		},
	})
}

func TestWhatAServerHoldsOfALaneClientIsBounded(t *testing.T) {
	r := newRig(t, 0, host.Config{Lanes: driver.Lanes{After: 1, Idle: watch.Patience}})
	for name, c := range map[string]struct {
		limit  int
		extras func(*testing.T) rawpeer.Extras
	}{
		"files": {wire.MaxLaneFiles, func(t *testing.T) rawpeer.Extras { return files(t, 1, 1) }},
		"loans": {wire.LaneSlots, func(t *testing.T) rawpeer.Extras { return lend(region(t)) }},
	} {
		t.Run(name, func(t *testing.T) {
			p, service := r.raw(t)
			lane, x := p.OpenLane(service), c.extras(t)
			// Each is held back for a brokered call that never comes.
			held := wire.LaneRecord{Handle: service, Code: echoCode, Flags: wire.Oneway, Chain: math.MaxUint64}
			for range c.limit {
				lane.WriteRich(held, x, nil)
			}
			lane.Write(wire.LaneRecord{Handle: service, Code: echoCode}, nil)
			lane.Read()
			lane.WriteRich(held, x, nil)
			laneEnds(t, p, wire.LaneCorrupt)
		})
	}
	letsGo(t, r.server.PID(), faultyName)
}

func TestAFloodOnALaneHoldsNobodyUp(t *testing.T) {
	// during floods until the victim has served others, and has given up on a call to the peer if it makes any.
	during := func(t *testing.T, d *duel, flood func()) {
		ctx, cancel := context.WithCancel(d.ctx)
		defer cancel()
		asked := later(func() error { return context.Canceled })
		if d.object != nil {
			asked = d.ask(ctx)
			d.lane.Read()
		}
		for range 2 * wire.LaneWindow {
			flood()
		}
		served := later(func() error { return errors.Join(echo(d.ctx, d.service, 0, 1), echo(d.ctx, d.service, 1, 1)) })
		for cancel(); len(served) == 0 || len(asked) == 0; runtime.Gosched() {
			check(t, d.ctx.Err())
			flood()
		}
		check(t, <-served)
		wantErr(t, <-asked, context.Canceled)
	}
	bothEnds(t, host.Config{}, map[string]func(*testing.T, *duel){
		"void records": func(t *testing.T, d *duel) {
			record := rawpeer.Extras{Loans: make([]wire.LaneLoan, wire.MaxLaneLoans)}.Encode(wire.LaneRecord{Flags: wire.Void}, nil)
			during(t, d, func() {
				for range 8 {
					if room, err := d.lane.Out.TryReserve(len(record)); err == nil {
						copy(room, record)
						d.lane.Out.Commit()
					}
				}
			})
		},
		"void records with descriptors": func(t *testing.T, d *duel) {
			x := files(t, 1, 2)
			x.Loans = []wire.LaneLoan{freshLoan}
			check(t, d.trade(func(head wire.LaneRecord) {
				for range 2 * wire.LaneWindow { // more than any allowance or window
					d.void(x)
				}
				d.lane.Write(head, d.payload())
			}))
		},
		"notices": func(t *testing.T, d *duel) {
			fd := region(t)
			check(t, d.tradeWith(lend(fd))) // so that it listens
			during(t, d, func() { d.lane.Notices.Send(words, fd) })
		},
	})
}
