//go:build linux

package transport

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// A payload that travels one way in new, sealed memory. Each side of the comparison has a form that
// reads it in place, and one that copies it out.
var (
	binderFreshView = overBinder("binder-view", "", answerBlob(func(b *blob.Blob, _ []byte) ([]byte, error) {
		return b.View(), nil
	}), callWithFreshBlob)
	binderFreshRead = overBinder("binder-readat", "", answerBlob(func(b *blob.Blob, buffer []byte) ([]byte, error) {
		n, err := b.ReadAt(buffer, 0)
		return buffer[:n], err
	}), callWithFreshBlob)

	memfdMap  = overMemfds("memfd-mmap", answerMapped)
	memfdRead = overMemfds("memfd-pread", answerRead)
)

var callWithFreshBlob = callWithBlob(func(_ *harness.Env, _ *parcel.Parcel, request []byte) (*blob.Blob, error) {
	return blob.From(request)
})

// overMemfds is the bare mechanism, with no check of seals or size. answer fills reply, and may use
// buffer for the payload. The memory is freed before the next call, as a blob's is.
func overMemfds(name string, answer func(env *harness.Env, fd int, buffer, reply []byte) error) harness.Transport {
	return harness.Transport{
		Name: name, Kind: harness.Limit, Blocking: always, Prepare: shareUnixSockets,
		Serve: func(env *harness.Env) error {
			socket := newRightsSocket(env.FDs[serverEnd])
			buffer, reply := make([]byte, env.Size), make([]byte, env.ReplySize())
			env.Go(forever(func() error {
				fd, err := socket.receive(buffer[:1])
				if err != nil {
					return err
				}
				if err := errors.Join(answer(env, fd, buffer, reply), unix.Close(fd)); err != nil {
					return err
				}
				_, err = socket.Write(reply)
				return err
			}))
			return nil
		},
		Dial: func(env *harness.Env) ([]harness.Call, error) {
			socket, in := newRightsSocket(env.FDs[clientEnd]), make([]byte, env.ReplySize())
			return []harness.Call{func(request []byte, verify func([]byte) error) error {
				if err := sendSealed(socket, request); err != nil {
					return err
				}
				return readReply(socket, in, verify)
			}}, nil
		},
	}
}

func sendSealed(socket *rightsSocket, payload []byte) error {
	fd, err := unix.MemfdCreate("binderbench", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return os.NewSyscallError("memfd_create", err)
	}
	defer unix.Close(fd)
	if _, err := (blocking{out: fd}).Write(payload); err != nil {
		return err
	}
	const seals = unix.F_SEAL_WRITE | unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals); err != nil {
		return os.NewSyscallError("seal", err)
	}
	return socket.send(payload[:1], fd) // a descriptor needs a byte to travel with
}

func answerMapped(env *harness.Env, fd int, _, reply []byte) error {
	// Older kernels refuse a shared mapping of memory that is sealed against writing.
	payload, err := unix.Mmap(fd, 0, env.Size, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_POPULATE)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	copy(reply, env.Answer(payload))
	return os.NewSyscallError("munmap", unix.Munmap(payload))
}

func answerRead(env *harness.Env, fd int, buffer, reply []byte) error {
	n, err := unix.Pread(fd, buffer, 0)
	if err != nil {
		return os.NewSyscallError("pread", err)
	}
	copy(reply, env.Answer(buffer[:n]))
	return nil
}
