package sched_test

import (
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/sched"
)

func TestALineKeepsItsOrderAcrossSchedulers(t *testing.T) {
	one, other, oneway := sched.New(2), sched.New(1), sched.Ticket{Line: new(sched.Line)}
	a, b, c := admit(one, oneway, 0), admit(other, oneway, 0), admit(one, oneway, 0)
	Equal(t, "busy with a call in line", other.Busy(), true)
	twoWay := admit(other, sched.Ticket{}, 0)
	wantStarted(t, "1001", a, b, c, twoWay) // a call in line holds no place
	a.Finish()
	wantStarted(t, "00", b, c) // it needs one of its own scheduler's
	twoWay.Finish()
	wantStarted(t, "10", b, c)
	b.Finish()
	c.Finish()
	Equal(t, "busy", one.Busy() || other.Busy(), false)
	wantStarted(t, "1", admit(one, oneway, 0))
}
