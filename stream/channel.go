package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/stream/internal/streamaidl"
)

var errBadOffer = errors.New("the peer offered an unusable stream")

// A channel is one end of a stream. It is apart from its Conn so that the collector can tell when
// the user has dropped that.
type channel struct {
	in     reader
	out    writer
	peer   atomic.Pointer[binder.Identity]
	closed atomic.Bool

	mu      sync.Mutex // held to touch the memory outside Read and Write
	mapping *shm.Mapping
	unlink  func()
}

// newChannel makes a stream, and returns one end and the offer of the other.
func newChannel() (c *channel, offer streamaidl.OpenerOffer, err error) {
	region, err := shm.Create("gobinder-stream", memorySize)
	if err != nil {
		return nil, offer, err
	}
	defer region.Close()
	collect.Descriptor(region.FD())
	var readBell, writeBell *os.File
	err = region.Finalize()
	if err == nil {
		offer.Memory, err = duplicate(region)
	}
	if err == nil {
		readBell, offer.WriteBell, err = newBellPair()
	}
	if err == nil {
		writeBell, offer.ReadBell, err = newBellPair()
	}
	if err == nil {
		c, err = mapChannel(region, 1, readBell, writeBell)
	}
	if err != nil {
		closeFiles(readBell, writeBell, offer.Memory, offer.ReadBell, offer.WriteBell)
	}
	return c, offer, err
}

// acceptOffer makes the other end. It takes over the offer's files.
func acceptOffer(offer streamaidl.OpenerOffer) (c *channel, err error) {
	defer func() {
		if closeFiles(offer.Memory); err != nil {
			closeFiles(offer.ReadBell, offer.WriteBell)
		}
	}()
	if offer.Memory == nil || offer.ReadBell == nil || offer.WriteBell == nil {
		return nil, fmt.Errorf("%w: a descriptor is missing", errBadOffer)
	}
	region, err := openRegion(offer.Memory)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadOffer, err)
	}
	defer region.Close()
	if region.Size() != memorySize {
		return nil, fmt.Errorf("%w: its memory has %d bytes, not %d", errBadOffer, region.Size(), memorySize)
	}
	return mapChannel(region, 0, offer.ReadBell, offer.WriteBell)
}

// mapChannel makes the end that reads the half with the given index and writes the other.
func mapChannel(region *shm.Region, reads int, readFile, writeFile *os.File) (*channel, error) {
	readBell, err := newBell(readFile)
	if err != nil {
		return nil, err
	}
	writeBell, err := newBell(writeFile)
	if err != nil {
		return nil, err
	}
	c := new(channel)
	if c.mapping, err = region.Map(shm.ReadWrite); err != nil {
		return nil, err
	}
	in, inFlag := half(c.mapping.Bytes(), reads)
	out, outFlag := half(c.mapping.Bytes(), 1-reads)
	if c.in.ring, err = ringbuf.NewConsumer(in); err == nil {
		c.out.ring, err = ringbuf.NewProducer(out)
	}
	if err != nil {
		return nil, errors.Join(err, c.mapping.Unmap())
	}
	c.in.init(readBell, inFlag)
	c.in.ring.SetNotify(readBell.ring)
	c.out.init(writeBell, outFlag)
	c.out.ring.SetNotify(writeBell.ring)
	return c, nil
}

// join records who the peer is, and ends the stream when the process of its object dies.
func (c *channel) join(who binder.Identity, object *binder.Object) error {
	c.peer.Store(&who)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Load() {
		return nil // the peer still gets what was written
	}
	var err error
	c.unlink, err = object.LinkToDeath(func() {
		// Losing the broker is no reason to cut the data short. The bells still hang up when the
		// peer dies, though only a Read or Write that waits hears that.
		if !errors.Is(object.Ping(context.Background()), binder.ErrBrokerGone) {
			c.peerGone()
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unlink = nil // which keeps the object
	})
	return err
}

// peerGone leaves what has arrived to be read.
func (c *channel) peerGone() {
	c.out.end() // first, so that whoever has read io.EOF cannot write
	c.in.end()
}

func (c *channel) closeRead() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Load() {
		return net.ErrClosed
	}
	c.in.readerGone.Store(1)
	c.in.end()
	return nil
}

func (c *channel) closeWrite() error {
	if c.closed.Load() {
		return net.ErrClosed
	}
	c.out.end()
	return nil
}

// close wakes any Read and Write, and unmaps once they have left.
func (c *channel) close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Swap(true) {
		return net.ErrClosed
	}
	if c.unlink != nil {
		c.unlink()
		c.unlink = nil
	}
	c.in.readerGone.Store(1)
	c.peerGone()
	closeFiles(c.in.bell.file, c.out.bell.file)
	c.in.mu.Lock()
	defer c.in.mu.Unlock()
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	return c.mapping.Unmap()
}

func duplicate(region *shm.Region) (*os.File, error) {
	fd, err := unix.FcntlInt(uintptr(region.FD()), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	return os.NewFile(uintptr(fd), "stream memory"), nil
}

func openRegion(file *os.File) (*shm.Region, error) {
	raw, err := file.SyscallConn() // Fd could make a peer's file blocking
	if err != nil {
		return nil, err
	}
	var fd int
	if closed := raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil {
		return nil, closed
	}
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	return shm.Open(fd, memorySize)
}

// closeFiles passes over nil, and files that are closed already.
func closeFiles(files ...*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}
