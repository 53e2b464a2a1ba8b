package childlog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// A record travels in frames, amid the plain output. A frame is the magic, its sender's random number, flags,
// the length of its piece of the record, and that piece. Each is one write of at most PIPE_BUF bytes, which
// the kernel never mixes with another's.
const (
	magic      = "\x00\x1egblog1" // no text has the first byte, so no text is held back as a possible start
	headerSize = len(magic) + 4 + 1 + 2
	maxPiece   = 4096 - headerSize

	firstPiece, lastPiece = 1, 2

	maxSenders = 64 // processes that are in the middle of a record at once
)

// sendFrames calls write for each frame of a record.
func sendFrames(sender uint32, record []byte, write func([]byte) (int, error)) error {
	frame := make([]byte, 0, headerSize+min(len(record), maxPiece))
	for flags := byte(firstPiece); len(record) > 0; flags = 0 {
		piece := record[:min(len(record), maxPiece)]
		if record = record[len(piece):]; len(record) == 0 {
			flags |= lastPiece
		}
		frame = append(binary.LittleEndian.AppendUint32(append(frame[:0], magic...), sender), flags)
		frame = append(binary.LittleEndian.AppendUint16(frame, uint16(len(piece))), piece...)
		if _, err := write(frame); err != nil {
			return err
		}
	}
	return nil
}

// A splitter parts records from plain output. What it passes on is valid only during the call.
type splitter struct {
	plain  func([]byte)
	record func([]byte)
	fault  func(error)

	rest  []byte // what may be the start of a frame
	begun map[uint32][]byte
}

func (s *splitter) write(data []byte) {
	if len(s.rest) > 0 {
		data = append(s.rest, data...)
	}
	for {
		start := frameStart(data)
		s.plain(data[:start])
		if data = data[start:]; len(data) < headerSize {
			break
		}
		header := data[len(magic):headerSize]
		size := int(binary.LittleEndian.Uint16(header[5:]))
		if size > maxPiece {
			s.fault(fmt.Errorf("a frame has %d bytes, permitted: %d", size, maxPiece))
			data = data[headerSize:]
			continue
		}
		if len(data) < headerSize+size {
			break
		}
		s.piece(binary.LittleEndian.Uint32(header), header[4], data[headerSize:][:size])
		data = data[headerSize+size:]
	}
	s.rest = append(s.rest[:0], data...)
}

// frameStart returns where the magic starts, even if data ends within it, or else len(data).
func frameStart(data []byte) int {
	if i := bytes.Index(data, []byte(magic)); i >= 0 {
		return i
	}
	if i := bytes.LastIndexByte(data, magic[0]); i >= 0 && bytes.HasPrefix([]byte(magic), data[i:]) {
		return i
	}
	return len(data)
}

func (s *splitter) piece(sender uint32, flags byte, piece []byte) {
	record, begun := s.begun[sender]
	delete(s.begun, sender)
	switch {
	case flags&firstPiece != 0:
		record = nil
	case !begun:
		return // the rest of a record that was given up
	}
	switch record = append(record, piece...); {
	case len(record) > maxRecord:
		s.fault(fmt.Errorf("a record has at least %d bytes, permitted: %d", len(record), maxRecord))
	case flags&lastPiece != 0:
		s.record(record)
	default:
		if len(s.begun) == maxSenders { // some may have died, so refusing newcomers would refuse them for good
			s.fault(fmt.Errorf("%d records are unfinished, permitted: %d", maxSenders+1, maxSenders))
			for other := range s.begun {
				delete(s.begun, other)
				break
			}
		}
		s.begun[sender] = record
	}
}

func (s *splitter) close() {
	if len(s.rest) < len(magic) {
		s.plain(s.rest)
		s.rest = nil
	}
	if len(s.rest) > 0 || len(s.begun) > 0 {
		s.fault(errors.New("the output ended within a record"))
	}
	s.rest = nil
	clear(s.begun)
}
