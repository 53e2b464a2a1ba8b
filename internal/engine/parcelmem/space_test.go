package parcelmem_test

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/parcel"
)

// fill returns a draft of ones, and whether it lies in s. With no recipient it gets no region.
func fill(t *testing.T, home *parcelmem.Home, s *parcelmem.Space, size int) (*parcelmem.Draft, bool) {
	req := parcel.New()
	req.Attach(nil, &parcel.Contents{Data: bytes.Repeat([]byte{1}, size)})
	d := take(t, parcelmem.Address{Home: home}, req)
	return d, d.ForLane(s)
}

func TestAQuietSpaceGivesBackWhatIsFreeAndStopsItsTimer(t *testing.T) {
	const size = 128 << 10
	home, memory := address(t).Home, Shared(t, buffer)
	synctest.Test(t, func(t *testing.T) {
		var looks atomic.Int32
		s, _ := newSpace(t, memory, func() { looks.Add(1) })
		first, _ := fill(t, home, s, size)
		second, _ := fill(t, home, s, size)
		quiet := func() int {
			time.Sleep(time.Minute)
			synctest.Wait()
			before := looks.Load()
			time.Sleep(time.Hour)
			Equal(t, "looks in a quiet hour", looks.Load()-before, 0)
			return bytes.Count(memory, []byte{1})
		}
		first.Free()
		Equal(t, "bytes kept with a parcel in use", quiet(), 64<<10+size)
		second.Free()
		Equal(t, "bytes kept", quiet(), 64<<10)

		last, _ := fill(t, home, s, size)
		last.Free()
		s.Close()
		Equal(t, "bytes kept for the other end", quiet(), size)
		late, ok := fill(t, home, s, size)
		late.Free()
		Equal(t, "a closed space took a parcel", ok, false)
	})
}

func TestLargeParcelsLeaveRoomForSmallOnes(t *testing.T) {
	home := address(t).Home
	s, _ := newSpace(t, Shared(t, 64<<10), func() {})
	for _, test := range []struct {
		size int
		fits bool
	}{{56 << 10, true}, {5 << 10, false}, {4 << 10, true}} {
		d, ok := fill(t, home, s, test.size)
		defer d.Free()
		Equal(t, fmt.Sprint("room for ", test.size), ok, test.fits)
	}
}

func TestAnArenaReusesABlockOnceTheBrokerIsDoneWithIt(t *testing.T) {
	var done atomic.Uint64
	home := *address(t).Home
	_, memory := newSpace(t, nil, nil)
	home.Arena = parcelmem.NewArena(Shared(t, 64<<10), memory, &done)
	post := func(message uint64) uint32 {
		d, _ := fill(t, &home, &home.Arena.Space, 2048)
		defer d.Free()
		block := d.HandOver()
		home.Arena.FreeAfter(block, message)
		return block.Offset
	}
	post(1)
	Equal(t, "offset", post(2), 2048)
	done.Store(1)
	Equal(t, "offset", post(3), 0)
	Equal(t, "offset", post(4), 4096)
}
