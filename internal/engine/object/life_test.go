package object_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
)

var errQuota = errors.New("too many links")

func group(limit int) *object.Group {
	return &object.Group{AdmitLink: func(links int) error {
		if links > limit {
			return errQuota
		}
		return nil
	}}
}

func TestOnlyADeathRunsLinks(t *testing.T) {
	for why, want := range map[error]int32{fault.ErrDeadObject: 2, fault.ErrBrokerGone: 2, fault.ErrReleased: 0, fault.ErrClosed: 0} {
		synctest.Test(t, func(t *testing.T) {
			var ran atomic.Int32
			life := object.Life{Group: group(2)}
			link := func() (func(), error) { return life.Link(nil, func() { ran.Add(1) }) }
			dead := life.Dead(nil)
			_, err1 := link()
			unlink, err2 := link()
			Check(t, errors.Join(err1, err2))
			unlink()
			life.End(why)
			<-dead
			_, err := link()
			Equal(t, "a late link is taken", err == nil, fault.IsDeath(why))
			synctest.Wait()
			Equal(t, "links that ran", ran.Load(), want)
		})
	}
}

func TestTheFirstReasonStaysButForARelease(t *testing.T) {
	life := object.Life{Group: group(0)}
	life.End(fault.ErrDeadObject)
	life.End(fault.ErrClosed)
	WantErr(t, life.Err(), fault.ErrDeadObject)
	life.End(fault.ErrReleased)
	WantErr(t, life.Err(), fault.ErrReleased)
}

func TestAGroupGetsEachLinkBackOnce(t *testing.T) {
	g := group(1)
	a, b := object.Life{Group: g}, object.Life{Group: g}
	link := func(l *object.Life, want error) func() {
		t.Helper()
		unlink, err := l.Link(nil, func() {})
		WantErr(t, err, want)
		return unlink
	}
	unlink := link(&a, nil)
	link(&b, errQuota)
	unlink()
	link(&a, nil)
	unlink()
	link(&b, errQuota)
	a.End(fault.ErrReleased)
	link(&b, nil)
}
