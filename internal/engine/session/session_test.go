package session

import (
	"context"
	"log/slog"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/refs"
	"github.com/gobinder/gobinder/internal/engine/uplink"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

type entry struct{ *object.Object }

func (entry) IsAlive() bool { return true }

type entries struct{}

func (entries) Wrap(o *object.Object) parcel.Object { return entry{o} }

func (entries) Unwrap(o parcel.Object) *object.Object {
	e, _ := o.(entry)
	return e.Object
}

// silentPort posts nothing.
type silentPort struct{ *refsPort }

func (silentPort) Post(*wire.Message) {}

// unconnected returns a session with no broker, whose link must not be posted to.
func unconnected(t *testing.T) *Session {
	s := &Session{
		process: NewProcess(t.Context(), Config{Workers: 1, Entries: entries{}, Log: slog.Default()}),
		link:    &uplink.Conn{Buffer: make([]byte, 4096)}, home: *NewHome(t, 64<<10),
	}
	s.link.Memory.Start(func() {})
	s.refs = refs.New(silentPort{(*refsPort)(s)}, entries{}, 100, nil)
	return s
}

func (s *Session) proxy(handle uint64) parcel.Object {
	return s.refs.Import([]wire.Object{{ID: handle, Flags: wire.IsHandle}}, nil)[0]
}

func TestDeadlineIsOnTheBrokersClockIfItHasOne(t *testing.T) {
	s := unconnected(t)
	synctest.Test(t, func(t *testing.T) {
		s.link.Epoch = time.Now().Add(-time.Hour)
		Equal(t, "time left", s.onWire(time.Now().Add(time.Second)), int64(time.Second))
		Equal(t, "time left once it has passed", s.onWire(time.Now().Add(-time.Second)), 1)
		s.link.Features = wire.Deadlines
		Equal(t, "deadline", s.onWire(time.Now().Add(time.Second)), int64(time.Hour+time.Second))
		Equal(t, "the farthest deadline", s.onWire(time.Now().Add(math.MaxInt64)), int64(time.Hour+farthest))
	})
}

func TestOnlyWhatCanBeSentHasATag(t *testing.T) {
	s := unconnected(t)
	released := s.proxy(2)
	entries{}.Unwrap(released).Target().Release()
	for o, want := range map[parcel.Object]error{
		s.proxy(1): nil, entry{object.NewLocal(new(object.Local))}: nil,
		released: fault.ErrReleased, unconnected(t).proxy(1): fault.ErrBadHandle, entry{}: ErrMisuse,
	} {
		_, err := s.checkTables(&parcelmem.Draft{Objects: []parcel.Object{o}})
		WantErr(t, err, want)
		Equal(t, "has a tag", s.tag(o) != 0, want == nil)
	}
}

func TestAParcelFromTheBrokerIsChecked(t *testing.T) {
	s := unconnected(t)
	for m, want := range map[wire.Message]error{
		{Offset: 4000, Size: 96}:             nil,
		{Offset: 4000, Size: 97}:             fault.ErrProtocol,
		{Size: 8, Flags: wire.Spilled}:       fault.ErrProtocol,
		{Size: uint32(s.home.MaxParcel + 1)}: fault.ErrTooLarge,
	} {
		var a parcelmem.Arrival
		WantErr(t, s.unpack(&m, attachments{}, &a, 0), want)
		a.Free()
	}
}

func TestOnlyARunningHandlerMayCallDuringAShutdown(t *testing.T) {
	s := unconnected(t)
	to, _ := entries{}.Unwrap(s.proxy(1)).Target().(*target)
	var slab callctx.Slab
	handler := slab.TwoWay(new(callctx.Peer), 7, time.Time{})
	kept := context.WithoutCancel(handler)

	s.process.draining.Store(true)
	var head wire.LaneRecord
	Check(t, to.prepare(kept, callctx.Running(kept), &head))
	Equal(t, "the call", head, wire.LaneRecord{Chain: 7, Flags: wire.Nested})
	WantErr(t, to.prepare(t.Context(), nil, &head), fault.ErrClosed)
	handler.Finish()
	WantErr(t, to.prepare(kept, callctx.Running(kept), &head), fault.ErrClosed)

	s.process.draining.Store(false)
	head = wire.LaneRecord{}
	Check(t, to.prepare(kept, callctx.Running(kept), &head))
	Equal(t, "a finished call's chain goes on", head.Chain == 7 || head.Flags != 0, false)
}
