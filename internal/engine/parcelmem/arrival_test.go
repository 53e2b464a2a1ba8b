package parcelmem_test

import (
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/spill"
	"github.com/gobinder/gobinder/parcel"
)

// A counter counts what is given back.
type counter int

func (c *counter) TakeBack(uint64) { *c++ }
func (c *counter) End()            { *c++ }

func TestASecondReleaseLeavesTheNextReplyAlone(t *testing.T) {
	var stale *parcel.Parcel
	for range 50 { // more than a slab
		var back counter
		a := parcelmem.NewReply()
		a.CopyData([]byte{1, 0, 0, 0})
		a.Owe(&back, 0)
		reply, err := a.Open()
		Check(t, err)
		stale.Release()
		Equal(t, "the reply", reply.ReadInt32(), 1)
		Equal(t, "given back too soon", back, 0)
		reply.Release()
		Equal(t, "given back", back, 1)
		stale = reply
	}
}

func TestAnArrivalGivesEverythingBackOpenedOrNot(t *testing.T) {
	home, f := address(t).Home, File(t)
	for _, test := range []struct {
		open    bool
		claimed int
		want    error
	}{{false, 4, nil}, {true, 4, nil}, {true, 1 << 20, fault.ErrProtocol}} {
		var back counter
		spilled, err := spill.Write([]byte{1, 0, 0, 0})
		Check(t, err)
		a := parcelmem.Arrival{Home: home, FDs: []int{Dup(t, int(f.Fd())), spilled}}
		a.SetSpilled(test.claimed)
		a.Owe(&back, 0)
		Equal(t, "a loan", a.AddLoan(1, []byte{1}, &back), true)
		Equal(t, "a loan inside another", a.AddLoan(2, nil, &back), false)
		Equal(t, "a loan beyond the table", a.AddLoan(5, nil, &back), false)
		if test.open {
			req, err := a.Open()
			WantErr(t, err, test.want)
			req.Release()
		}
		a.Free()
		a.Free()
		Equal(t, "given back", back, 2)
	}
}
