//go:build linux

package faults

import (
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
)

func TestACallOnCreditIsDeliveredOnceItIsInTheRing(t *testing.T) {
	for name, end := range map[string]func(r *rig, sender, receiver *rawpeer.Peer){
		"its sender exits": func(_ *rig, sender, _ *rawpeer.Peer) { sender.Close() },
		"the broker stops": func(r *rig, _, _ *rawpeer.Peer) { r.Broker().Terminate() },
		"its receiver shuts down": func(_ *rig, _, receiver *rawpeer.Peer) {
			if receiver.Call(wire.Message{Op: wire.OpSync}); !receiver.Has(wire.OpCall) {
				t.Error("the broker answered ahead of the calls that it had accepted")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, bindertest.Brokered, host.Config{}, bindertest.SeparateBroker())
			receiver := rawpeer.Connect(t, r.Socket())
			offer(receiver)
			sender, service := r.raw(t)
			m := wire.Message{Target: sender.Call(wire.Message{Target: service, Code: giveCode}).Objects[0].ID, Flags: wire.Oneway}
			for credit := uint64(0); credit < wire.MaxCredit/2; receiver.Next(wire.OpCall) {
				credit = sender.Call(m).Limit
			}

			comesToRest(t, r.Broker().PID())
			sender.Up.SetNotify(func() {}) // so that the broker has not looked
			m.Op, m.Flags = wire.OpCall, wire.Oneway|wire.Credited
			for range wire.MaxCredit / 2 { // more than it takes in a turn
				sender.Post(sender.Pack(m, words))
			}
			end(r, sender, receiver)
			for range wire.MaxCredit / 2 {
				equal(t, "the payload", string(receiver.Payload(receiver.Next(wire.OpCall))), string(words))
			}
		})
	}
}

func TestACallWithoutCreditCutsItsSenderOff(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, service := r.raw(t)
	p.Start(wire.Message{Target: service, Code: countCode, Flags: wire.Oneway | wire.Credited})
	p.AwaitHangUp()
	r.log.expect(t, "no credit")
}
