package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Limits of a call's [Metadata].
const (
	MaxMetadataText    = 8 << 10 // bytes of all keys and values
	MaxMetadataEntries = 64
	MaxMetadataKey     = 255
	MaxMetadata        = MaxMetadataText + 4*MaxMetadataEntries // encoded

	// MaxMetadataPiece is the most that one Message carries, so that it fits the smallest ring.
	MaxMetadataPiece = 1024
	// MetadataPrefix is the size of the length that comes before metadata in a call's record.
	MetadataPrefix = 4
)

// ErrMetadataSize matches the errors of [Metadata.Check] that are about an amount.
var ErrMetadataSize = errors.New("too much metadata")

// Metadata is what a call carries besides its parcel: entries in the rising order of their keys. Each is a
// key and then a value, and each of those a uvarint length and its bytes.
//
// It is a string so that nobody can change it once it is checked. It can hold more than may be sent.
type Metadata string

// cutText returns the first key or value of m, which is empty if m is malformed, and what follows it.
func (m Metadata) cutText() (text string, rest Metadata) {
	if len(m) > 0 && m[0] < 0x80 && int(m[0]) < len(m) { // the usual case, without the general decoder
		return string(m[1 : 1+m[0]]), m[1+m[0]:]
	}
	size, n := binary.Uvarint([]byte(m[:min(len(m), binary.MaxVarintLen64)]))
	if n <= 0 || size > uint64(len(m)-n) {
		return "", ""
	}
	return string(m[n:][:size]), m[n:][size:]
}

func (m Metadata) cut() (key, value string, rest Metadata) {
	key, rest = m.cutText()
	value, rest = rest.cutText()
	return key, value, rest
}

// All yields the entries.
func (m Metadata) All(yield func(key, value string) bool) {
	for m != "" {
		key, value, rest := m.cut()
		if m = rest; !yield(key, value) {
			return
		}
	}
}

// find divides m around the entry that has key, or around the place for one.
func (m Metadata) find(key string) (before Metadata, value string, after Metadata) {
	for after = m; after != ""; {
		k, v, rest := after.cut()
		if k == key {
			return m[:len(m)-len(after)], v, rest
		} else if k > key {
			break
		}
		after = rest
	}
	return m[:len(m)-len(after)], "", after
}

// Get returns the value of key, or "".
func (m Metadata) Get(key string) string {
	_, value, _ := m.find(key)
	return value
}

// With returns m with value under key, or without key if value is empty.
func (m Metadata) With(key, value string) Metadata {
	before, old, after := m.find(key)
	switch value {
	case old:
		return m
	case "":
		return before + after
	}
	var keySize, valueSize [binary.MaxVarintLen64]byte
	return before + Metadata(binary.AppendUvarint(keySize[:0], uint64(len(key)))) + Metadata(key) +
		Metadata(binary.AppendUvarint(valueSize[:0], uint64(len(value)))) + Metadata(value) + after
}

// Check reports why m may not travel.
func (m Metadata) Check() error {
	var (
		entries, text int
		last          string
	)
	for key, value := range m.All {
		switch {
		case value == "":
			return errors.New("an entry of the metadata is cut short or has no value")
		case key == "" || len(key) > MaxMetadataKey:
			return fmt.Errorf("the metadata key %.40q has %d bytes, permitted: 1 to %d", key, len(key), MaxMetadataKey)
		case !isGraphic(key):
			return fmt.Errorf("the metadata key %.40q has a byte that is not permitted: use printable ASCII, without spaces", key)
		case key <= last:
			return fmt.Errorf("the metadata key %q is repeated or out of order", key)
		}
		entries, text, last = entries+1, text+len(key)+len(value), key
	}
	switch {
	case entries > MaxMetadataEntries:
		return fmt.Errorf("%w: %d keys, limit %d", ErrMetadataSize, entries, MaxMetadataEntries)
	case text > MaxMetadataText:
		return fmt.Errorf("%w: %d bytes of keys and values, limit %d", ErrMetadataSize, text, MaxMetadataText)
	case len(m) > MaxMetadata:
		return fmt.Errorf("%w: %d bytes as encoded, limit %d", ErrMetadataSize, len(m), MaxMetadata)
	}
	return nil
}

func isGraphic(key string) bool {
	for i := range len(key) {
		if key[i] <= ' ' || key[i] > '~' {
			return false
		}
	}
	return true
}

// AppendMetadata appends m as it stands in the record of a call that HasMetadata.
func AppendMetadata[T Metadata | []byte](record []byte, m T) []byte {
	return append(binary.NativeEndian.AppendUint32(record, uint32(len(m))), m...)
}

// CutMetadata undoes AppendMetadata, or reports false if the length is out of bounds. The metadata is still
// in the record, where its sender can change it.
func CutMetadata(record []byte) (metadata, rest []byte, ok bool) {
	var size uint32
	if rest, ok = Decode(&size, record); !ok || int(size) > min(len(rest), MaxMetadata) {
		return nil, nil, false
	}
	return rest[:size], rest[size:], true
}

// MetadataTail returns the tail of an OpCall with metadata and then groups, which it builds in scratch. If
// that would be too long, it first gives ahead the tail of each OpMetadata that must come before the call.
func MetadataTail[T Metadata | []byte](scratch *[]byte, metadata T, groups []byte, ahead func(tail []byte)) []byte {
	for len(metadata) > 0 && len(metadata)+len(groups) > MaxMetadataPiece {
		n := min(len(metadata), MaxMetadataPiece)
		*scratch, metadata = append((*scratch)[:0], metadata[:n]...), metadata[n:]
		ahead(*scratch)
	}
	*scratch = append(AppendMetadata((*scratch)[:0], metadata), groups...)
	return *scratch
}
