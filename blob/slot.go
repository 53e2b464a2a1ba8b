package blob

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

// ErrWrongRecipient means that a pooled blob was sent to a process other than the one it is for.
var ErrWrongRecipient = errors.New("blob: pooled blob is for another recipient")

type slotState int

const (
	idle slotState = iota
	held           // by a blob in this process
	lent           // released here, but a parcel or a receiver still has the lease
)

// A slot is one region of a pool, and the store of a Pooled blob in its sender. It serves a single
// recipient for life, because a process that was once given the region can keep it mapped.
type slot struct {
	pool                *Pool
	recipient           Recipient
	region              *shm.Region
	mapping             *shm.Mapping
	lifeRead, lifeWrite int

	state slotState // guarded by the pool's lock

	// The lease pipe is made when the blob is first sent. The blob's lock guards it while the slot is
	// held, and the pool's afterwards.
	lease      *hangup
	leaseWrite int // open only while held
}

func newSlot(pool *Pool, to Recipient, size int) (*slot, error) {
	region, err := shm.Create("gobinder-pool", size)
	if err != nil {
		return nil, err
	}
	s := &slot{pool: pool, recipient: to, region: region, lifeRead: -1, lifeWrite: -1}
	s.mapping, err = region.Map(shm.ReadWrite)
	if err == nil {
		err = region.SealFutureWrites()
	}
	if err == nil {
		err = region.Finalize()
	}
	if err == nil {
		s.lifeRead, s.lifeWrite, err = newPipe()
	}
	if err != nil {
		s.destroy()
		return nil, err
	}
	return s, nil
}

func (s *slot) size() int { return s.region.Size() }

func (s *slot) export(data []byte, to Recipient) (Handover, error) {
	if s.recipient != 0 && to != s.recipient {
		return Handover{}, fmt.Errorf("%w: it was taken for %d and is being sent to %d", ErrWrongRecipient, s.recipient, to)
	}
	if s.lease == nil {
		readEnd, writeEnd, err := newPipe()
		if err != nil {
			return Handover{}, err
		}
		s.lease, s.leaseWrite = &hangup{fd: readEnd}, writeEnd
	}
	return shared(Pooled, len(data), s.region.FD(), s.leaseWrite, s.lifeRead)
}

func (s *slot) release() {
	if s.lease != nil {
		_ = unix.Close(s.leaseWrite)
	}
	s.pool.put(s)
}

func (s *slot) endLease() {
	if s.lease != nil {
		s.lease.close()
		s.lease = nil
	}
}

// destroy drops this process's hold on the region. A receiver that is still reading keeps its own.
func (s *slot) destroy() {
	s.endLease()
	fdpass.CloseAll([]int{s.lifeRead, s.lifeWrite})
	if s.mapping != nil {
		_ = s.mapping.Retire() // on failure the memory stays mapped, which is safe
	}
	_ = s.region.Close()
}
