//go:build linux

package driver

import (
	"math"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

const all = wire.AllFeatures

func TestFeaturesAreTakenOnceAndBeforeAnyCall(t *testing.T) {
	w := newWorld(t, eager)
	p := w.join()
	p.say(wire.Message{Op: wire.OpFeatures, Code: math.MaxUint32, Count: math.MaxUint64, Limit: math.MaxUint64})
	equal(t, "the features", p.features, all)
	equal(t, "lanes in and out", [2]int{p.lanes.maxIn, p.lanes.maxOut}, [2]int{wire.MaxLanesIn, 1 << 16})

	client, server, _, _ := w.routed()
	streamer, receiver, handle := w.pairWith(all, 0)
	earn(streamer, receiver, handle) // because the two can have no lane, which must stay so
	for name, late := range map[string]*puppet{"again": p, "a client": client, "a server": server, "one that has been called": receiver} {
		if late.try(wire.Message{Op: wire.OpFeatures, Code: uint32(wire.RichLanes)}) == nil {
			t.Errorf("%s: features were taken late", name)
		}
	}
}

func TestALaneHasTheLayoutThatBothEndsKnow(t *testing.T) {
	for name, c := range map[string]struct {
		client, server wire.Features
		descriptors    uint32
	}{
		"plain":                {0, 0, 1},
		"plain, with the rest": {all &^ wire.RichLanes, 0, 1},
		"rich":                 {all, all, wire.LaneDescriptors},
		"a plain client":       {0, all, 0},
		"a plain server":       {all, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			client, server, handle := newWorld(t, eager).pairWith(c.client, c.server)
			client.call(wire.Message{Target: handle})
			if server.next(wire.OpCall); c.descriptors == 0 {
				server.silent()
				return
			}
			equal(t, "the server's descriptors", server.next(wire.OpLaneIn).Files, c.descriptors)
			equal(t, "the client's descriptors", client.next(wire.OpLaneOut).Files, c.descriptors)
		})
	}
}

func TestADeadlineArrivesInTheFormThatItsReceiverKnows(t *testing.T) {
	const sentAt, timeout, waited = time.Minute, 5 * time.Second, 2 * time.Second
	type form struct {
		features      wire.Features
		flag          wire.Flags
		sent, arrived time.Duration
	}
	forms := map[string]form{"relative": {0, 0, timeout, timeout - waited}, "absolute": {all, wire.Absolute, sentAt + timeout, sentAt + timeout}}
	for fromName, from := range forms {
		for toName, to := range forms {
			t.Run(fromName+" to "+toName, func(t *testing.T) {
				// deliver has a call wait for room, and returns it as it arrives.
				deliver := func(timeout int64) letter {
					w := newWorld(t, brokered)
					client, server, handle := w.pairWith(from.features, to.features)
					w.pass(sentAt)
					client.call(wire.Message{Target: handle, Size: quarter / 2, Files: 1})
					client.call(wire.Message{Target: handle, Flags: from.flag, Timeout: timeout})
					first := server.next(wire.OpCall)
					server.silent()
					w.pass(waited)
					server.say(wire.Message{Op: wire.OpReply, ID: first.ID})
					return server.next(wire.OpCall)
				}
				call := deliver(int64(from.sent))
				equal(t, "the flags", call.Flags, to.flag)
				equal(t, "the deadline", time.Duration(call.Timeout), to.arrived)
				equal(t, "no deadline", deliver(0).Timeout, 0)
				equal(t, "a far one stays far", deliver(math.MaxInt64).Timeout > 1<<61, true)
				past := time.Duration(deliver(1).Timeout)
				equal(t, "a past one stays past", past == 1 || to.flag != 0 && past == sentAt+1, true)
			})
		}
	}
}

func TestOnlyRichReceiversGetTheSendersTags(t *testing.T) {
	for _, features := range []wire.Features{0, all} {
		w := newWorld(t, brokered)
		client, server, handle := w.pairWith(all, features)
		forged := wire.Object{ID: 8, Flags: wire.Tag(99).Flags()}
		table := []wire.Object{own(7), held(handle), held(client.meet(w.join(), own(5))), forged, own(1 << wire.TagBits)}
		want := []wire.Tag{14, 3, 5, 16, 0}
		if features == 0 {
			clear(want)
		}
		client.call(wire.Message{Target: handle}, table...)
		call := server.next(wire.OpCall)
		for i, o := range call.objects {
			equal(t, "a tag", o.SendersTag(), want[i])
		}
		server.say(wire.Message{Op: wire.OpReply, ID: call.ID}, own(2))
		equal(t, "a tag in a reply", client.next(wire.OpReply).objects[0].SendersTag(), 4)
	}
}

func TestWhatWarmsALane(t *testing.T) {
	large := func(weights uint32) wire.Message {
		return wire.Message{Flags: wire.Spilled, Files: 1, Size: weights * callWeight}
	}
	const never = 10
	for name, c := range map[string]struct {
		call, reply wire.Message
		objects     []wire.Object
		plain, rich int // calls that it takes
	}{
		"bytes":         {plain: 6, rich: 6},
		"objects":       {objects: []wire.Object{own(1)}, plain: never, rich: 6},
		"files":         {call: wire.Message{Files: 1}, plain: never, rich: 6},
		"large calls":   {call: large(2), plain: never, rich: 2},
		"large replies": {reply: large(2), plain: 6, rich: 2},
	} {
		t.Run(name, func(t *testing.T) {
			for features, want := range map[wire.Features]int{0: c.plain, all: c.rich} {
				w := newWorld(t, Config{Lanes: Lanes{After: 6}})
				client, server, handle := w.pairWith(features, features)
				calls := 0
				for ; len(w.lanes) == 0 && calls < never; calls++ {
					c.call.Target, server.mail = handle, nil
					client.call(c.call, c.objects...)
					c.reply.Op, c.reply.ID = wire.OpReply, server.next(wire.OpCall).ID
					server.say(c.reply)
				}
				equal(t, "calls before a lane", calls, want)
			}
		})
	}
}

func TestTheAllowanceFollowsTheQuotas(t *testing.T) {
	for want, rules := range map[[2]uint64]Rules{
		{wire.MaxLaneFiles, 256 << 20}: {PerProcess: Quotas{Descriptors: 8192}},
		{2, 1 << 17}:                   {PerProcess: Quotas{Descriptors: 128, QueuedBytes: 1 << 20}},
		{0, 1 << 10}:                   {PerUser: Quotas{Descriptors: 10, QueuedBytes: 8 << 10}},
	} {
		client, server, handle := newWorld(t, Config{Rules: rules, Lanes: eager.Lanes}).pairWith(all, all)
		client.call(wire.Message{Target: handle})
		server.next(wire.OpCall)
		for _, offer := range []letter{server.next(wire.OpLaneIn), client.next(wire.OpLaneOut)} {
			equal(t, "files and bytes", [2]uint64{offer.Count, offer.Limit}, want)
		}
	}
}
