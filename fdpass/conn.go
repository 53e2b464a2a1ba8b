package fdpass

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"slices"

	"github.com/gobinder/gobinder/internal/arrived"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/linux"
)

// The limits of one [Send].
const (
	MaxBytes = 16 << 20
	MaxFiles = 16384
)

// On the socket, a Send is a header (the counts of bytes and files, as little-endian uint32), one
// zero byte for each batch of up to MaxPerMessage descriptors, and then the data in chunks. Every
// part has a length known beforehand, so a stream and a packet socket are read alike.
const (
	headerSize = 8
	chunkSize  = 4096 // fits the smallest socket buffer that Linux allows
)

// Send sends data and duplicates of files, either of which may be empty, to one [Receive].
//
// Only one Send may run on a connection at a time. When ctx ends, Send interrupts itself with the
// write deadline, which it then clears. If it fails with part of the message sent, it closes conn.
func Send(ctx context.Context, conn *net.UnixConn, data []byte, files []*os.File) error {
	if !linux.Present {
		return linux.Needed("fdpass: sending")
	}
	if err := checkCounts(len(data), len(files)); err != nil {
		return err
	}
	defer runtime.KeepAlive(files)
	fds := make([]int, len(files))
	for i, f := range files {
		// File.Fd would put the file into blocking mode.
		raw, err := f.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) { fds[i] = int(fd) })
		}
		if err != nil {
			return fmt.Errorf("fdpass: file %d is nil or closed: %w", i, err)
		}
	}
	header := binary.LittleEndian.AppendUint32(nil, uint32(len(data)))
	header = binary.LittleEndian.AppendUint32(header, uint32(len(fds)))
	return runTransfer(ctx, conn, conn.SetWriteDeadline, func(t *transfer) error {
		if err := t.write(header, nil); err != nil {
			return err
		}
		for batch := range slices.Chunk(fds, MaxPerMessage) {
			if err := t.write([]byte{0}, batch); err != nil {
				return err
			}
		}
		for chunk := range slices.Chunk(data, chunkSize) {
			if err := t.write(chunk, nil); err != nil {
				return err
			}
		}
		return nil
	})
}

// Receive returns what one [Send] sent. The caller closes the files. It returns [io.EOF] if the peer
// closed between messages. With [ErrTruncated] it returns the data and no files, and the connection
// is ready for the next message.
//
// A pipe, socket or terminal behaves as one that this process has opened: it keeps its deadlines until
// its Fd method, which os/exec calls, makes it blocking. The sender may share that flag.
//
// Only one Receive may run on a connection at a time. When ctx ends, Receive interrupts itself with
// the read deadline, which it then clears. If it fails with part of a message read, it closes conn.
func Receive(ctx context.Context, conn *net.UnixConn) (data []byte, files []*os.File, err error) {
	if !linux.Present {
		return nil, nil, linux.Needed("fdpass: receiving")
	}
	var got arrival
	err = runTransfer(ctx, conn, conn.SetReadDeadline, func(t *transfer) error {
		data, err = receiveParts(t, &got)
		return err
	})
	if err != nil {
		CloseAll(got.fds)
		return nil, nil, err
	}
	if got.truncated {
		CloseAll(got.fds)
		collect.OutOfDescriptors(ctx) // for the next message
		return data, nil, ErrTruncated
	}
	for _, fd := range got.fds {
		files = append(files, arrived.File(fd, "fdpass"))
	}
	return data, files, nil
}

func receiveParts(t *transfer, got *arrival) ([]byte, error) {
	var header [headerSize]byte
	if err := t.read(header[:], got, 0); err != nil {
		return nil, err
	}
	size := int(binary.LittleEndian.Uint32(header[:]))
	count := int(binary.LittleEndian.Uint32(header[4:]))
	if err := checkCounts(size, count); err != nil {
		return nil, err
	}
	for done := 0; done < count; done += MaxPerMessage {
		if err := t.read(header[:1], got, min(count, done+MaxPerMessage)); err != nil {
			return nil, err
		}
	}
	data := make([]byte, size)
	for chunk := range slices.Chunk(data, chunkSize) {
		if err := t.read(chunk, got, count); err != nil {
			return nil, err
		}
	}
	if len(got.fds) < count && !got.truncated {
		return nil, fmt.Errorf("fdpass: the peer sent %d descriptors but announced %d", len(got.fds), count)
	}
	return data, nil
}

func checkCounts(bytes, files int) error {
	if bytes > MaxBytes {
		return fmt.Errorf("%w: %d bytes, the limit is %d", ErrTooLarge, bytes, MaxBytes)
	}
	if files > MaxFiles {
		return fmt.Errorf("%w: %d files, the limit is %d", ErrTooLarge, files, MaxFiles)
	}
	return nil
}

// arrival collects the descriptors of one Receive.
type arrival struct {
	fds       []int
	truncated bool
}

// read fills buf, and fails if that brings the descriptors collected above limit.
func (t *transfer) read(buf []byte, got *arrival, limit int) error {
	for len(buf) > 0 {
		n, err := t.step(t.raw.Read, func(sock int) (int, error) {
			n, fds, err := ReceiveMessage(sock, buf)
			got.fds = append(got.fds, fds...)
			return n, err
		})
		switch {
		case errors.Is(err, ErrTruncated):
			got.truncated = true // read on, to stay in step with the sender
		case errors.Is(err, io.EOF) && t.begun:
			return fmt.Errorf("fdpass: the peer closed inside a message: %w", io.ErrUnexpectedEOF)
		case err != nil:
			return err
		case len(got.fds) > limit:
			return fmt.Errorf("fdpass: the peer sent %d descriptors where %d were due", len(got.fds), limit)
		}
		buf = buf[n:]
	}
	return nil
}

// write sends all of buf, with fds attached to its first byte.
func (t *transfer) write(buf []byte, fds []int) error {
	for len(buf) > 0 {
		n, err := t.step(t.raw.Write, func(sock int) (int, error) { return sendSome(sock, buf, fds) })
		if err != nil {
			return err
		}
		buf, fds = buf[n:], nil
	}
	return nil
}
