//go:build linux

package soak

import (
	"context"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// A label heads every message. It names the one place where the message belongs.
type label struct {
	birth  uint64 // of the receiver
	stream uint64
	number uint64
}

func (l label) write(p *parcel.Parcel) {
	p.WriteUint64(l.birth)
	p.WriteUint64(l.stream)
	p.WriteUint64(l.number)
}

func readLabel(p *parcel.Parcel) label { return label{p.ReadUint64(), p.ReadUint64(), p.ReadUint64()} }

// sum covers the label too, so that bytes of another message do not pass.
func (l label) sum(data []byte) uint32 {
	return crc32.Update(uint32(l.stream>>32*1_000_003+l.stream*7919+l.number), crc32.IEEETable, data)
}

// fill makes data random bytes that end with their checksum.
func (l label) fill(random *rand.Rand, data []byte) []byte {
	body := data[:len(data)-4]
	head := min(len(body), 509)
	for i := range head {
		body[i] = byte(random.Uint32())
	}
	for n := head; n < len(body); n *= 2 {
		copy(body[n:], body[:n])
	}
	binary.LittleEndian.PutUint32(data[len(body):], l.sum(body))
	return data
}

func (l label) check(what string, data []byte) {
	if n := len(data) - 4; n < 0 || binary.LittleEndian.Uint32(data[n:]) != l.sum(data[:n]) {
		fault("%s of message %+v is corrupt (%d bytes)", what, l, len(data))
	}
}

const metadataKey = "soak"

// metadata returns what the calls of this message have under metadataKey. For half it is nothing, and for a
// few it takes several messages.
func (l label) metadata() string {
	sum := l.sum([]byte(metadataKey))
	size := [16]int{40, 40, 100, 100, 300, 1000, 2000, binder.MaxMetadataSize - len(metadataKey)}[sum%16]
	return strings.Repeat(string(binary.LittleEndian.AppendUint32(nil, sum)), size/4)
}

func (l label) context(ctx context.Context) context.Context {
	return binder.WithMetadata(ctx, metadataKey, l.metadata())
}

func (l label) checkMetadata(ctx context.Context) {
	if got := binder.Metadata(ctx, metadataKey); got != l.metadata() {
		fault("message %+v came with other metadata (%d bytes)", l, len(got))
	}
}

// randomSize is mostly small enough for a lane's record, and now and then too large for any buffer.
func randomSize(random *rand.Rand) int {
	switch n := random.IntN(100); {
	case n < 80:
		return 4 + random.IntN(1100)
	case n < 98:
		return 4 + random.IntN(40<<10)
	}
	return 4 + random.IntN(300<<10)
}

// fileWith returns a file that holds data. It is a socket, which the broker closes by another way than
// the memory and pipes of blobs.
func fileWith(data []byte) (*os.File, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(pair[1])
	_, err = unix.Write(pair[1], data)
	return os.NewFile(uintptr(pair[0]), "message"), err
}

const fileSize = 64

func (l label) checkFile(file *os.File) {
	defer file.Close()
	data := make([]byte, fileSize)
	if _, err := file.Read(data); err != nil {
		fault("the file of message %+v: %v", l, err)
	}
	l.check("the file", data)
}
