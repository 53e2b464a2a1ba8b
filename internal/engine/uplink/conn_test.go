//go:build linux

package uplink

import (
	"errors"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/closer"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var sizes = wire.Sizes{Ring: wire.MinRing, Buffer: wire.MinBuffer}

// A link is a Conn and the broker's end of it.
type link struct {
	*Conn
	broker int
	up     *ringbuf.Consumer
}

func newLink(t *testing.T) link {
	NoLeaks(t)
	sockets := SocketPair(t)
	bell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	Check(t, err)
	control := Memfd(t, sizes.ControlSize())
	mapping, err := parcelmem.Map(Dup(t, control), sizes.ControlSize(), shm.ReadWrite)
	Check(t, err)
	l := link{Conn: &Conn{Welcome: wire.Welcome{Sizes: sizes}, closer: new(closer.Closer)}, broker: sockets[1]}
	l.up, err = ringbuf.NewConsumer(sizes.Control(mapping.Bytes()).Up)
	Check(t, errors.Join(err, l.open(sockets[0], []int{control, Memfd(t, int(sizes.Buffer)), bell})))
	t.Cleanup(func() {
		l.Stop(fault.ErrClosed)
		l.Close()
		Equal(t, "messages after Close", l.PostParcel(&wire.Message{}, nil), 0)
		Equal(t, "the memory is in use", l.Memory.TryHold(), false)
		parcelmem.Retire(mapping)
		unix.Close(l.broker)
	})
	return l
}

// read takes what is in the ring.
func (l link) read() (messages []wire.Message) {
	for record, err := l.up.TryNext(); err == nil; record, err = l.up.TryNext() {
		messages = wire.DecodeSlice(messages, record[:wire.MessageSize])
	}
	l.up.Release()
	return messages
}

func TestMessagesWaitForRoomInOrder(t *testing.T) {
	const count = 200
	l, asked := newLink(t), false
	l.up.SetNotify(func() { asked = true })
	for id := range uint64(count) {
		Equal(t, "posted", l.PostParcel(&wire.Message{ID: id}, nil), id+1)
	}
	got := l.read()
	var credit atomic.Int32
	credit.Store(1)
	Equal(t, "a call on credit overtook them", l.PostOnCredit(&wire.Message{}, "", &credit, func() bool { return true }), 0)
	for l.Unposted() {
		Equal(t, "the broker was asked to tell of room", asked, true)
		asked = false
		l.Flush()
		got = append(got, l.read()...)
	}
	Equal(t, "messages", len(got), count)
	for i, m := range got {
		Equal(t, "ID", m.ID, uint64(i))
	}
}

func TestCreditIsSpentOnlyOnWhatIsPosted(t *testing.T) {
	l := newLink(t)
	var credit atomic.Int32
	credit.Store(1)
	post := func(may bool) uint64 { return l.PostOnCredit(&wire.Message{}, "", &credit, func() bool { return may }) }
	Equal(t, "posted against the sender's word", post(false), 0)
	Equal(t, "posted", post(true), 1)
	Equal(t, "posted with no credit", post(true), 0)
	Equal(t, "messages", len(l.read()), 1)
}

func TestEitherEndEndsTheWaitAndTheFirstReasonStays(t *testing.T) {
	for want, end := range map[error]func(link){
		fault.ErrClosed:     func(l link) { l.Stop(fault.ErrClosed) },
		fault.ErrBrokerGone: func(l link) { Check(t, unix.Shutdown(l.broker, unix.SHUT_RDWR)) },
	} {
		l := newLink(t)
		ended := Go(func() error {
			l.AwaitEnd()
			return l.Err()
		})
		end(l)
		WantErr(t, Receive(t, ended), want)
	}
}
