package parcelmem_test

import (
	"bytes"
	"testing"

	"go.uber.org/goleak"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/parcel"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const buffer = 1 << 20

// newSpace returns a space that has one user, who never leaves unless the test says so.
func newSpace(t *testing.T, bytes []byte, collect func()) (*parcelmem.Space, *uses.Count) {
	s, memory := new(parcelmem.Space), new(uses.Count)
	memory.Start(func() {})
	s.Init(bytes, memory, collect)
	t.Cleanup(s.Close)
	return s, memory
}

func address(t *testing.T) parcelmem.Address {
	NoLeaks(t)
	return parcelmem.Address{Home: NewHome(t, buffer), To: 1, Handle: 1}
}

func take(t *testing.T, to parcelmem.Address, req *parcel.Parcel) *parcelmem.Draft {
	t.Helper()
	Check(t, req.Err())
	d, err := parcelmem.TakeRequest(to, req)
	Check(t, err)
	return d
}

func TestAStaleRequestIsInert(t *testing.T) {
	to := address(t)
	for _, end := range []func(*parcel.Parcel){(*parcel.Parcel).Release, func(p *parcel.Parcel) { take(t, to, p).Free() }} {
		for range 50 { // more than a slab
			stale := parcelmem.NewRequest(to)
			end(stale)
			next := parcelmem.NewRequest(to)
			next.WriteInt32(1)
			stale.Reset()
			stale.WriteInt32(2)
			stale.Release()
			WantErr(t, stale.Err(), parcel.ErrReleased)
			Equal(t, "the next request", next.ReadInt32(), 1)
			next.Release()
		}
	}
}

func TestAParcelKeepsItsBytesWhereverItGrows(t *testing.T) {
	to := address(t)
	lane, _ := newSpace(t, Shared(t, buffer/2), func() {})
	for _, to.Lane = range []*parcelmem.Space{nil, lane} {
		for _, size := range []int{100, 5000, buffer / 4} {
			req, want := parcelmem.NewRequest(to), parcel.New()
			for i := range int32(size / 4) {
				req.WriteInt32(i)
				want.WriteInt32(i)
			}
			d := take(t, to, req)
			Equal(t, "fit for the lane", d.ForLane(lane), true)
			Equal(t, "in a region", d.Region != nil, size > to.Home.MaxInBuffer)
			_, ok := d.ForBroker()
			Equal(t, "fit for the arena", ok, size <= to.Home.MaxInBuffer)
			Equal(t, "the bytes are whole", bytes.Equal(d.Data, want.Bytes()), true)
			d.Free()
		}
	}
	Equal(t, "regions in use", to.Home.Pool.Stats().Lent, 0)
}

func TestARequestThatIsRefusedGivesEverythingBack(t *testing.T) {
	to := address(t)
	f := File(t)
	for want, spoil := range map[error]func(*parcelmem.Address){
		ErrMisuse:         func(to *parcelmem.Address) { to.Handle++ },
		fault.ErrTooLarge: func(to *parcelmem.Address) { to.Home.MaxParcel = 100 },
	} {
		to := to
		lane, memory := newSpace(t, Shared(t, buffer/2), func() {})
		to.Lane, to.Home.MaxParcel = lane, buffer
		req := parcelmem.NewRequest(to)
		b := req.NewBlob(64 << 10)
		req.WriteBlob(b)
		b.Release()
		req.WriteFile(f)
		req.WriteBytes(make([]byte, 5000))
		Check(t, req.Err())
		spoil(&to)
		_, err := parcelmem.TakeRequest(to, req)
		WantErr(t, err, want)
		memory.Release()
		Equal(t, "the lane's memory is held", memory.TryHold(), false)
		Equal(t, "regions in use", to.Home.Pool.Stats().Lent, 0)
	}
}

func TestAFailureAboveTheLimitOnParcelsFitsItsRegion(t *testing.T) {
	to := address(t)
	to.Home.MaxParcel = 1000
	full, _ := newSpace(t, Shared(t, 4096), func() {})
	var d parcelmem.Draft
	d.OpenReply(to).Release()
	defer d.Free()
	d.Data = make([]byte, fault.MaxFailureReply)
	Equal(t, "fit for the lane", d.ForLane(full), true)
}
