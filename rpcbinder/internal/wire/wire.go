// Package wire has the layouts of RPC Binder, versions 1 and 2. It does no I/O and keeps no state.
package wire

import (
	"encoding/binary"
	"fmt"

	"github.com/gobinder/gobinder/binder"
)

var le = binary.LittleEndian

// The versions. In the first, a message's table lists descriptors; in the second, objects too.
const (
	Version1 = 1
	Version2 = 2
)

// The limits of libbinder on a message's body. A peer that is sent more ends the session.
const (
	MaxBodyAndroid15 = 100_000
	MaxBody          = 600 << 10
	// MaxFiles is what one write to a Unix socket can carry.
	MaxFiles = 253
)

// ParcelLimits returns how many bytes of parcel and table every peer of a version takes.
func ParcelLimits(version uint32) (request, reply int) {
	if version == Version1 {
		return MaxBodyAndroid15 - TransactHead, MaxBodyAndroid15
	}
	const sent = MaxBody - HeaderSize - 4 // the most that libbinder sends itself
	return sent - TransactHead, sent - ReplyHead
}

// An Address names an object within a session: options in its low half, and a number in its high half.
// Zero is the target of special calls.
type Address uint64

const (
	created  = 1
	inServer = 2
)

// NewAddress returns the address of an object of the server's or the client's.
func NewAddress(server bool, number uint32) Address {
	if server {
		return Address(number)<<32 | created | inServer
	}
	return Address(number)<<32 | created
}

// Valid reports whether a has the options of an object.
func (a Address) Valid() bool { return uint32(a)&^inServer == created }

// InServer reports whether the object is the server's.
func (a Address) InServer() bool { return a&inServer != 0 }

func (a Address) String() string { return fmt.Sprintf("%d:%d", uint32(a), a>>32) }

// The codes of special calls.
const (
	GetRoot = iota
	GetMaxThreads
	GetSessionID
	// Greeting is this project's own, and is sent only to a server whose session id has the mark.
	Greeting = '_'<<24 | 'G'<<16 | 'O'<<8 | 'B'
	// Obituary may follow a Greeting, from either end. Its parcel is one of the sender's objects, which has died.
	Obituary = '_'<<24 | 'O'<<16 | 'B'<<8 | 'T'
)

// Command is the kind of a message.
type Command uint32

// The commands.
const (
	Transact Command = iota
	Reply
	DecStrong
)

// The sizes of a message's header, and of the fixed part of each body.
const (
	HeaderSize   = 16
	TransactHead = 40
	ReplyHead    = 20
	decStrongLen = 16
)

var headSizes = [...]int{Transact: TransactHead, Reply: ReplyHead, DecStrong: decStrongLen}

const (
	flagOneway = 1
	markFailed = 1
)

// A Head is all of a message but its parcel and its table.
type Head struct {
	Command Command
	Address Address // Transact, DecStrong
	Amount  uint32  // DecStrong
	Code    uint32  // Transact
	Oneway  bool    // Transact
	Number  uint64  // of a oneway Transact
	Status  Status  // Reply

	ParcelSize, TableSize int

	// These lie in reserved bytes, and mean something only after a Greeting.
	Timeout int64 // Transact: the nanoseconds that the caller will wait, or 0
	// MetadataSize, in a Transact, is how much of what passes for the table is metadata, less its filler.
	MetadataSize int
	Failed       bool // Reply: the parcel holds an error, as the broker would carry it
}

// Size returns the length of the header and the fixed part.
func (h *Head) Size() int { return HeaderSize + headSizes[h.Command] }

// Append appends the header and the fixed part.
func (h *Head) Append(b []byte) []byte {
	start := len(b)
	b = append(b, make([]byte, h.Size())...)
	le.PutUint32(b[start:], uint32(h.Command))
	le.PutUint32(b[start+4:], uint32(headSizes[h.Command]+h.ParcelSize+h.TableSize))
	switch body := b[start+HeaderSize:]; h.Command {
	case Transact:
		le.PutUint64(body, uint64(h.Address))
		le.PutUint32(body[8:], h.Code)
		if h.Oneway {
			body[12] = flagOneway
		}
		le.PutUint64(body[16:], h.Number)
		le.PutUint32(body[24:], uint32(h.ParcelSize))
		le.PutUint64(body[28:], uint64(h.Timeout))
		le.PutUint32(body[36:], uint32(h.MetadataSize))
	case Reply:
		le.PutUint32(body, uint32(h.Status))
		le.PutUint32(body[4:], uint32(h.ParcelSize))
		if h.Failed {
			body[8] = markFailed
		}
	case DecStrong:
		le.PutUint64(body, uint64(h.Address))
		le.PutUint32(body[8:], h.Amount)
	}
	return b
}

// Parse reads the head at the start of b, and reports false if b is too short for it. It refuses a
// message as soon as its header is in.
func (h *Head) Parse(b []byte, maxBody int) (bool, error) {
	if len(b) < HeaderSize {
		return false, nil
	}
	command, size := Command(le.Uint32(b)), int(le.Uint32(b[4:]))
	switch command {
	case Transact:
	case Reply:
		maxBody += ReplyHead
	case DecStrong:
		maxBody = decStrongLen
	default:
		return false, Violation("a message has the unknown command %d", command)
	}
	fixed := headSizes[command]
	if size < fixed || size > maxBody {
		return false, Violation("a message of command %d has a body of %d bytes, permitted: %d to %d", command, size, fixed, maxBody)
	}
	body := b[HeaderSize:]
	if len(body) < fixed {
		return false, nil
	}
	switch *h = (Head{Command: command}); command {
	case Transact:
		h.Address, h.Code, h.Oneway = Address(le.Uint64(body)), le.Uint32(body[8:]), body[12]&flagOneway != 0
		h.Number, h.ParcelSize, h.Timeout = le.Uint64(body[16:]), int(le.Uint32(body[24:])), int64(le.Uint64(body[28:]))
		h.MetadataSize = int(le.Uint32(body[36:]))
	case Reply:
		h.Status, h.ParcelSize, h.Failed = Status(le.Uint32(body)), int(le.Uint32(body[4:])), body[8] == markFailed
	case DecStrong:
		h.Address, h.Amount = Address(le.Uint64(body)), le.Uint32(body[8:])
	}
	if h.TableSize = size - fixed - h.ParcelSize; h.TableSize < 0 || h.TableSize%4 != 0 {
		return false, Violation("a parcel of %d bytes and a table of whole words cannot fill %d bytes", h.ParcelSize, size-fixed)
	}
	return true, nil
}

// Violation returns an error that matches binder.ErrProtocol.
func Violation(format string, args ...any) error {
	return fmt.Errorf("%w: %w", binder.ErrProtocol, fmt.Errorf(format, args...))
}
