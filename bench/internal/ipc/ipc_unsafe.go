//go:build linux

// Package ipc makes the System V and POSIX IPC calls that package unix lacks. All of them block
// and are restarted after a signal.
package ipc

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// TypeSize is the length of the type field that leads every System V message.
const TypeSize = 8

const semGetValue = 12 // GETVAL

func result(call string, r uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, os.NewSyscallError(call, errno)
	}
	return int(r), nil
}

// Word returns the first eight bytes of b, which must be aligned, as an atomic.
func Word(b []byte) *atomic.Uint64 { return (*atomic.Uint64)(unsafe.Pointer(&b[:8][0])) }

// Queue is a System V message queue.
type Queue int

// NewQueue makes a private queue that holds capacity bytes, if this user may enlarge queues.
func NewQueue(capacity int) (Queue, error) {
	r, _, errno := unix.Syscall(unix.SYS_MSGGET, unix.IPC_PRIVATE, unix.IPC_CREAT|0o600, 0)
	id, err := result("msgget", r, errno)
	if err != nil {
		return 0, err
	}
	var state struct { // msqid64_ds
		_        [11]uint64
		capacity uint64
		_        [3]uint64
	}
	_, _, errno = unix.Syscall(unix.SYS_MSGCTL, r, unix.IPC_STAT, uintptr(unsafe.Pointer(&state)))
	if errno == 0 && state.capacity < uint64(capacity) {
		state.capacity = uint64(capacity)
		// Without CAP_SYS_RESOURCE this fails and the queue keeps the system's size.
		_, _, _ = unix.Syscall(unix.SYS_MSGCTL, r, unix.IPC_SET, uintptr(unsafe.Pointer(&state)))
	}
	return Queue(id), nil
}

// Send queues message[TypeSize:]. It fills in the type field.
func (q Queue) Send(message []byte) error {
	binary.NativeEndian.PutUint64(message, 1)
	for {
		_, _, errno := unix.Syscall6(unix.SYS_MSGSND, uintptr(q), uintptr(unsafe.Pointer(&message[0])), uintptr(len(message)-TypeSize), 0, 0, 0)
		if errno != unix.EINTR {
			_, err := result("msgsnd", 0, errno)
			return err
		}
	}
}

// Receive takes the next message into message[TypeSize:] and returns its length.
func (q Queue) Receive(message []byte) (int, error) {
	for {
		r, _, errno := unix.Syscall6(unix.SYS_MSGRCV, uintptr(q), uintptr(unsafe.Pointer(&message[0])), uintptr(len(message)-TypeSize), 0, 0, 0)
		if errno != unix.EINTR {
			return result("msgrcv", r, errno)
		}
	}
}

// Remove destroys the queue.
func (q Queue) Remove() error {
	_, _, errno := unix.Syscall(unix.SYS_MSGCTL, uintptr(q), unix.IPC_RMID, 0)
	_, err := result("msgctl", 0, errno)
	return err
}

// Semaphore is a System V set of one semaphore.
type Semaphore int

// NewSemaphore makes a private semaphore whose value is zero.
func NewSemaphore() (Semaphore, error) {
	r, _, errno := unix.Syscall(unix.SYS_SEMGET, unix.IPC_PRIVATE, 1, unix.IPC_CREAT|0o600)
	id, err := result("semget", r, errno)
	return Semaphore(id), err
}

// Add changes the value by delta, waiting while that would make it negative.
func (s Semaphore) Add(delta int) error {
	op := [3]int16{1: int16(delta)} // sembuf: number, operation, flags
	for {
		_, _, errno := unix.Syscall(unix.SYS_SEMOP, uintptr(s), uintptr(unsafe.Pointer(&op)), 1)
		if errno != unix.EINTR {
			_, err := result("semop", 0, errno)
			return err
		}
	}
}

// Value returns the current value.
func (s Semaphore) Value() (int, error) {
	r, _, errno := unix.Syscall(unix.SYS_SEMCTL, uintptr(s), 0, semGetValue)
	return result("semctl", r, errno)
}

// Remove destroys the semaphore.
func (s Semaphore) Remove() error {
	_, _, errno := unix.Syscall(unix.SYS_SEMCTL, uintptr(s), 0, unix.IPC_RMID)
	_, err := result("semctl", 0, errno)
	return err
}

// MQ is the descriptor of a POSIX message queue.
type MQ int

var mqCount atomic.Uint64

// NewMQ makes a queue for depth messages of size bytes. It is unlinked at once, so it ends with
// its last descriptor.
func NewMQ(depth, size int) (MQ, error) {
	name := fmt.Appendf(nil, "binderbench-%d-%d\x00", os.Getpid(), mqCount.Add(1))
	attr := [8]int64{1: int64(depth), 2: int64(size)} // mq_attr
	const flags = unix.O_RDWR | unix.O_CREAT | unix.O_EXCL | unix.O_CLOEXEC
	r, _, errno := unix.Syscall6(unix.SYS_MQ_OPEN, uintptr(unsafe.Pointer(&name[0])), flags, 0o600, uintptr(unsafe.Pointer(&attr)), 0, 0)
	fd, err := result("mq_open", r, errno)
	if err != nil {
		return 0, err
	}
	if _, _, errno = unix.Syscall(unix.SYS_MQ_UNLINK, uintptr(unsafe.Pointer(&name[0])), 0, 0); errno != 0 {
		_ = unix.Close(fd)
		return 0, os.NewSyscallError("mq_unlink", errno)
	}
	return MQ(fd), nil
}

// Send queues message.
func (q MQ) Send(message []byte) error {
	for {
		_, _, errno := unix.Syscall6(unix.SYS_MQ_TIMEDSEND, uintptr(q), uintptr(unsafe.Pointer(&message[0])), uintptr(len(message)), 0, 0, 0)
		if errno != unix.EINTR {
			_, err := result("mq_send", 0, errno)
			return err
		}
	}
}

// Receive takes the next message and returns its length.
func (q MQ) Receive(message []byte) (int, error) {
	for {
		r, _, errno := unix.Syscall6(unix.SYS_MQ_TIMEDRECEIVE, uintptr(q), uintptr(unsafe.Pointer(&message[0])), uintptr(len(message)), 0, 0, 0)
		if errno != unix.EINTR {
			return result("mq_receive", r, errno)
		}
	}
}
