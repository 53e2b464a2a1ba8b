package stream

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/stream/internal/streamaidl"
)

func made[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newOffer(t *testing.T) (*channel, streamaidl.OpenerOffer) {
	c, offer, err := newChannel()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.close(); offer.CloseFiles() })
	return c, offer
}

func TestScribbledMemoryOnlyBreaksTheStream(t *testing.T) {
	random, buffer, corrupt := rand.New(rand.NewPCG(1, 1)), make([]byte, 2*capacity), 0
	for range 100 {
		victim, offer := newOffer(t)
		peer := made(acceptOffer(offer))
		made(peer.out.write(buffer[:1000]))
		for range 200 {
			ring, _ := half(peer.mapping.Bytes(), random.IntN(2))
			ring[random.IntN(ringbuf.Size(64))] = byte(random.Uint32())
		}
		peer.peerGone() // so that nothing waits
		if _, err := victim.out.write(buffer); err == nil {
			t.Fatal("the ring took more than it holds")
		}
		var err error
		for err == nil {
			_, err = victim.in.read(buffer)
		}
		if errors.Is(err, ringbuf.ErrCorrupt) {
			corrupt++
		}
		_ = errors.Join(victim.close(), peer.close())
	}
	if corrupt == 0 {
		t.Fatal("no damage was noticed")
	}
}

func TestEmptyRecordIsRefused(t *testing.T) {
	victim, offer := newOffer(t)
	peer := made(acceptOffer(offer))
	defer func() { _ = peer.close() }()
	made(peer.out.write([]byte("good")))
	made(peer.out.ring.TryReserve(0))
	peer.out.ring.Commit()
	if n, err := victim.in.read(make([]byte, 8)); n != 4 || err != nil {
		t.Fatalf("read %d, %v", n, err)
	}
	if _, err := victim.in.read(make([]byte, 8)); !errors.Is(err, ringbuf.ErrCorrupt) {
		t.Fatal(err)
	}
}

func TestBadOffersAreRefused(t *testing.T) {
	memory := func(size int) *os.File {
		region := made(shm.Create("test", size))
		defer region.Close()
		return made(duplicate(region))
	}
	plain := func() *os.File {
		f := made(os.CreateTemp(t.TempDir(), ""))
		made(f.WriteAt([]byte{0}, int64(memorySize-1)))
		return f
	}
	for name, spoil := range map[string]func(*streamaidl.OpenerOffer){
		"short memory":    func(o *streamaidl.OpenerOffer) { o.Memory = memory(memorySize - 1) },
		"long memory":     func(o *streamaidl.OpenerOffer) { o.Memory = memory(1 << 40) },
		"unsealed memory": func(o *streamaidl.OpenerOffer) { o.Memory = plain() },
		"no bell":         func(o *streamaidl.OpenerOffer) { o.WriteBell = nil },
		"file as a bell":  func(o *streamaidl.OpenerOffer) { o.WriteBell = plain() },
	} {
		_, offer := newOffer(t)
		spoil(&offer)
		if _, err := acceptOffer(offer); !errors.Is(err, errBadOffer) {
			t.Errorf("%s: %v", name, err)
		}
		for _, f := range []*os.File{offer.Memory, offer.ReadBell, offer.WriteBell} {
			if f.Close() == nil {
				t.Errorf("%s: %s was left open", name, f.Name())
			}
		}
	}
}

// silent says that it has sent an offer, and has not.
type silent struct{ streamaidl.UnimplementedEnd }

func (silent) Open(_ context.Context, opener streamaidl.OpenerProxy) error {
	opener.Object().Release()
	return nil
}

func TestListenerThatOffersNothing(t *testing.T) {
	sys := bindertest.New(t)
	if err := servicemanager.New(sys.Connect()).Add(t.Context(), "s", streamaidl.NewEndStub(silent{})); err != nil {
		t.Fatal(err)
	}
	if _, err := Dial(t.Context(), sys.Process(), "s"); !errors.Is(err, errBadOffer) {
		t.Fatal(err)
	}
}
