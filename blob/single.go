package blob

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/shm"
)

// New returns a blob of size zeroed bytes, to be filled through [Blob.View]. It is Inline up to
// InlineLimit and Immutable above. It may be sent any number of times. Finish writing first: once an
// Immutable blob has been sent, writes to its view stay in this process.
func New(size int) (*Blob, error) {
	if err := checkSize(size); err != nil {
		return nil, err
	}
	if size <= InlineLimit {
		return newInline(make([]byte, size)), nil
	}
	s, err := createSingle(Immutable, size)
	if err != nil {
		return nil, err
	}
	return s.blob(size), nil
}

// From is like [New], with a copy of data as the contents.
func From(data []byte) (*Blob, error) {
	if err := checkSize(len(data)); err != nil {
		return nil, err
	}
	if len(data) <= InlineLimit {
		return newInline(bytes.Clone(data)), nil
	}
	s, err := createSingle(Immutable, len(data))
	if err != nil {
		return nil, err
	}
	// Writing to the descriptor spares a page fault for every page.
	for done := 0; done < len(data); {
		n, err := unix.Pwrite(s.region.FD(), data[done:], int64(done))
		if err != nil && !errors.Is(err, unix.EINTR) {
			s.release()
			return nil, fmt.Errorf("blob: fill %d bytes: %w", len(data), os.NewSyscallError("pwrite", err))
		}
		done += max(n, 0)
	}
	return s.blob(len(data)), nil
}

// NewMutable returns a Mutable blob of size zeroed bytes. However small, it is shared: every process
// that receives it sees the others' writes.
func NewMutable(size int) (*Blob, error) {
	if err := checkSize(size); err != nil {
		return nil, err
	}
	s, err := createSingle(Mutable, max(size, 1))
	if err != nil {
		return nil, err
	}
	return s.blob(size), nil
}

// inline is the store of bytes on the Go heap.
type inline struct{}

func newInline(data []byte) *Blob { return newBlob(Inline, data, inline{}) }

func (inline) export(data []byte, _ Recipient) (Handover, error) {
	return Handover{Kind: Inline, Size: len(data), Data: data}, nil
}

func (inline) release() {}

// single is the store of an Immutable or Mutable blob: a region that serves no other.
type single struct {
	kind    Kind
	region  *shm.Region
	mapping *shm.Mapping
	sealed  bool // fit for other processes to have
}

func createSingle(kind Kind, size int) (*single, error) {
	region, err := shm.Create("gobinder-blob", size)
	if err != nil {
		return nil, err
	}
	return mapSingle(kind, region, shm.ReadWrite)
}

// mapSingle takes over region.
func mapSingle(kind Kind, region *shm.Region, p shm.Protection) (*single, error) {
	mapping, err := region.Map(p)
	if err != nil {
		_ = region.Close()
		return nil, err
	}
	return &single{kind: kind, region: region, mapping: mapping}, nil
}

func (s *single) blob(size int) *Blob { return newBlob(s.kind, s.mapping.Bytes()[:size], s) }

func (s *single) export(data []byte, _ Recipient) (Handover, error) {
	if !s.sealed {
		if err := s.seal(); err != nil {
			return Handover{}, err
		}
		s.sealed = true
	}
	return shared(s.kind, len(data), s.region.FD())
}

func (s *single) seal() error {
	if s.kind == Immutable {
		// The kernel seals only once our writable mapping is gone, but the user still has its slice.
		if err := s.region.Unshare(s.mapping); err != nil {
			return err
		}
		if err := s.region.SealWrites(); err != nil {
			return err
		}
	}
	return s.region.Finalize()
}

func (s *single) release() {
	_ = s.mapping.Retire() // on failure the memory stays mapped, which is safe
	_ = s.region.Close()
}
