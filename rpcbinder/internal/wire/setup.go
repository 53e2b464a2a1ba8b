package wire

import (
	"crypto/rand"
	"io"
)

// The modes in which descriptors travel.
const (
	NoFiles   = 0
	UnixFiles = 1
)

// A SessionID lets a connection join a session, and so is a secret.
type SessionID [32]byte

// idMark starts the ids that this project makes. By it a client knows, without a byte that Android would
// not send, that the server understands a Greeting.
const idMark = "gobinder"

// NewSessionID returns a random id, with the mark if marked is set.
func NewSessionID(marked bool) (id SessionID) {
	_, _ = rand.Read(id[:]) // it never fails
	if marked {
		copy(id[:], idMark)
	}
	return id
}

// Marked reports whether the server that made id is this project's.
func (id SessionID) Marked() bool { return string(id[:len(idMark)]) == idMark }

// An Opening is what a client sends first on each connection.
type Opening struct {
	Version  uint32
	Incoming bool // the server will call on this connection
	FileMode uint8
	Session  *SessionID // nil for a new one
}

const openingSize = 16

// Init is sent by the end that will call on a connection.
const Init = "cci\x00\x00\x00\x00\x00"

// Bytes returns the opening, and the Init if that is the client's to send.
func (o Opening) Bytes() []byte {
	b := make([]byte, openingSize)
	le.PutUint32(b, o.Version)
	if b[5] = o.FileMode; o.Session != nil {
		le.PutUint16(b[14:], uint16(len(o.Session)))
		b = append(b, o.Session[:]...)
	}
	if o.Incoming {
		b[4] = 1
		return b
	}
	return append(b, Init...)
}

// ReadOpening reads an opening and nothing after it.
func ReadOpening(r io.Reader) (Opening, error) {
	var b [openingSize]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return Opening{}, err
	}
	o := Opening{Version: le.Uint32(b[:]), Incoming: b[4]&1 != 0, FileMode: b[5]}
	switch size := int(le.Uint16(b[14:])); size {
	case 0:
		return o, nil
	case len(SessionID{}):
		o.Session = new(SessionID)
		_, err := io.ReadFull(r, o.Session[:])
		return o, err
	default:
		return o, Violation("a session id has %d bytes, permitted: 0 or %d", size, len(SessionID{}))
	}
}

// ReadInit reads an Init.
func ReadInit(r io.Reader) error {
	var b [len(Init)]byte
	_, err := io.ReadFull(r, b[:])
	if err == nil && string(b[:4]) != Init[:4] {
		return Violation("a connection starts with %q, not %q", b[:4], Init[:4])
	}
	return err
}

// Response returns a server's answer to the opening of a new session.
func Response(version uint32) []byte { return le.AppendUint64(nil, uint64(version)) }

// ReadResponse returns the version that the server chose.
func ReadResponse(r io.Reader) (uint32, error) {
	var b [8]byte
	_, err := io.ReadFull(r, b[:])
	return le.Uint32(b[:]), err
}
