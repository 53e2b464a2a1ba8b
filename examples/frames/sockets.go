package main

import (
	"context"
	"encoding/binary"
	"io"
	"os"
	"syscall"
)

// The sockets are in their fastest form: one for each frame in flight, blocking calls that bypass
// Go's poller, one write for a frame, no header, and buffers that are reused.

// sendBuffer is what is asked of the kernel, which may grant less.
const sendBuffer = 1 << 20

// openSocket makes a connected pair, and gives one end to the worker.
func openSocket(ctx context.Context, worker WorkerProxy) (*os.File, error) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, err
	}
	syscall.CloseOnExec(fds[0])
	syscall.CloseOnExec(fds[1])
	_ = syscall.SetsockoptInt(fds[0], syscall.SOL_SOCKET, syscall.SO_SNDBUF, sendBuffer)
	ours, theirs := os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket")
	defer theirs.Close()

	if err := worker.ServeSocket(ctx, theirs); err != nil {
		ours.Close()
		return nil, err
	}
	return ours, nil
}

func socketSender(socket *os.File) sender {
	frame := make([]byte, frameSize)
	return func(ctx context.Context, n int) (sum uint32, err error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		draw(frame, n)
		if _, err := socket.Write(frame); err != nil {
			return 0, err
		}
		err = binary.Read(socket, binary.NativeEndian, &sum)
		return sum, err
	}
}

// serveSocket is the worker's side. It ends when the other side closes.
func serveSocket(socket *os.File) {
	defer socket.Close()
	frame := make([]byte, frameSize)
	for {
		if _, err := io.ReadFull(socket, frame); err != nil {
			return
		}
		if err := binary.Write(socket, binary.NativeEndian, checksum(frame)); err != nil {
			return
		}
	}
}
