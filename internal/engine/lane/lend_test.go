package lane

import (
	"testing"

	"github.com/gobinder/gobinder/blob"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
)

// lend sends a blob, and keeps no reference to it.
func (p *pair) lend(mark byte) {
	p.t.Helper()
	b := p.blob(mark)
	defer b.Release()
	p.send(uint32(mark), b)
}

func (p *pair) mapped() int64 {
	p.server.in.mu.Lock()
	defer p.server.in.mu.Unlock()
	return p.server.in.bytes
}

func (p *pair) lent() int {
	p.client.out.mu.Lock()
	defer p.client.out.mu.Unlock()
	return p.client.out.loans
}

func TestARegionIsMappedOnceAndReusedOnlyWhenItIsBack(t *testing.T) {
	p := newPair(t)
	p.lend(1)
	first := p.nextBlob()
	p.lend(2)
	second := p.nextBlob()
	Equal(t, "the first blob", first.View()[0], 1)
	first.Release()
	p.lend(3)
	Equal(t, "the third blob", p.nextBlob().View()[0], 3)
	Equal(t, "the second blob", second.View()[0], 2)
	Equal(t, "its descriptor came again", p.server.in.extras.loans[0].Flags&wire.Fresh, 0)
}

func TestAnIdleRegionMakesWayAndALentOneDoesNot(t *testing.T) {
	p := newPair(t)
	var borrowed []*blob.Blob
	for range allowBlobs {
		p.send(1, p.blob(1))
		borrowed = append(borrowed, p.nextBlob())
	}
	double, err := p.c.Home.Pool.NewBlob(theOtherEnd, 2*blobSize)
	Check(t, err)
	defer double.Release()
	borrowed[0].Release()
	p.refuses((*blob.Blob)(double))
	p.wantRan()
	Equal(t, "mapped after one made way in vain", p.mapped(), (allowBlobs-1)*blobSize)

	borrowed[1].Release()
	p.send(2, (*blob.Blob)(double))
	p.wantRan(2)
	Equal(t, "mapped", p.mapped(), allowBlobs*blobSize)
}

func TestAClientThatExceedsItsRegionsLosesItsLane(t *testing.T) {
	p := newPair(t)
	p.server.allowance.RegionBytes = blobSize
	p.send(1, p.blob(1), p.blob(2))
	p.wantRan()
	Equal(t, "message", Receive(t, p.s.posts), wire.OpLaneFault)
}

func TestARegionThatTheReceiverLacksFailsOneCall(t *testing.T) {
	p := newPair(t)
	b := p.blob(1)
	p.call(b).Discard()
	p.server.in.dropRegions()
	p.wantFailure(p.call(b), errRegionLost)
	p.call(b).Discard()
	p.wantRan(0, 0)
}

func TestARegionThatLeavesItsPoolIsUnmapped(t *testing.T) {
	p := newPair(t)
	p.lend(1)
	b := p.nextBlob()
	Check(t, p.c.Home.Pool.Close())
	b.Release()
	Eventually(t, "the server has unmapped it", func() bool { return p.mapped() == 0 })
}

func TestALoanOutlivesItsLane(t *testing.T) {
	p := newPair(t)
	p.lend(1)
	b := p.nextBlob()
	p.end()
	Equal(t, "the borrower keeps its sockets", inUse(&p.server.sockets.Count), true)
	Equal(t, "the lender keeps its sockets", inUse(&p.client.sockets.Count), true)
	p.blob(2)
	Equal(t, "the blob", b.View()[0], 1)
	b.Release()
	Eventually(t, "the loan is back", func() bool { return p.lent() == 0 })
}

func TestALoanThatWasNeverReadComesBackWhenThePeerGoes(t *testing.T) {
	p := newPair(t)
	p.lend(1)
	p.server.mu.Lock()
	p.server.stop()
	p.server.mu.Unlock()
	Eventually(t, "the loan is back", func() bool { return p.lent() == 0 })
}

func TestALoanThatIsWrittenOffIsNeverReused(t *testing.T) {
	p := newPair(t)
	p.lend(1)
	b := p.nextBlob()
	p.c.exit()
	Eventually(t, "the loan is written off", func() bool { return p.lent() == 0 })
	p.blob(2)
	Equal(t, "the blob", b.View()[0], 1)
}

func TestAcceptedCallsKeepTheirBlobsWhenTheSenderExits(t *testing.T) {
	p := newPair(t)
	known := p.blob(2)
	p.send(0, known)
	p.wantRan(0)
	p.lend(1) // a fresh region, at which the server looks for withdrawn ones
	p.send(2, known)
	known.Release()
	p.c.exit()
	p.client.Fail(fault.ErrClosed)
	Eventually(t, "the client has gone", func() bool { return !inUse(&p.client.memory) })
	p.wantRan(1, 2)
}
