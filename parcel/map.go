package parcel

import (
	"cmp"
	"fmt"
	"slices"
)

// maxMapHint bounds what a map allocates before its entries have been seen.
const maxMapHint = 1024

const repeatedKey = "a map repeats the key %q"

// WriteStringMap writes a Map<String, V> in the order of its keys, or null for nil.
func WriteStringMap[V any](p *Parcel, m map[string]V, write func(*Parcel, V)) {
	writeEntries(p, m, cmp.Compare, (*Parcel).WriteString, write)
}

// ReadStringMap reads a Map<String, V>, or nil for null. A repeated key is an error.
func ReadStringMap[V any](p *Parcel, read func(*Parcel) V) map[string]V {
	return readEntries(p, (*Parcel).ReadString, read)
}

// WriteSparseArray writes m in the order of its keys, or null for nil. With [Parcel.WriteValue] as
// write it is Android's SparseArray; with [Parcel.WriteBool] or [Parcel.WriteInt32], a
// SparseBooleanArray or SparseIntArray.
func WriteSparseArray[V any](p *Parcel, m map[int32]V, write func(*Parcel, V)) {
	writeEntries(p, m, cmp.Compare, (*Parcel).WriteInt32, write)
}

// ReadSparseArray reads what WriteSparseArray wrote. A repeated key is an error.
func ReadSparseArray[V any](p *Parcel, read func(*Parcel) V) map[int32]V {
	return readEntries(p, (*Parcel).ReadInt32, read)
}

// WriteMapOf writes a map with untagged keys of any ordered type, in their order, or null for nil. With
// strings or int32s as keys, the bytes are those of [WriteStringMap] or [WriteSparseArray].
func WriteMapOf[K cmp.Ordered, V any](p *Parcel, m map[K]V, writeKey func(*Parcel, K), writeValue func(*Parcel, V)) {
	writeEntries(p, m, cmp.Compare, writeKey, writeValue)
}

// ReadMapOf reads what WriteMapOf wrote. A repeated key is an error.
func ReadMapOf[K cmp.Ordered, V any](p *Parcel, readKey func(*Parcel) K, readValue func(*Parcel) V) map[K]V {
	return readEntries(p, readKey, readValue)
}

// WriteMap writes a raw Map, or null for nil. Keys and values are tagged, as by
// [Parcel.WriteValue]. A key is nil, a scalar, text, a size or an object. Two keys that would
// arrive as one, such as int(1) and int64(1), are an error.
func (p *Parcel) WriteMap(m map[any]any) {
	seen := make(map[any]bool, len(m))
	writeKey := func(p *Parcel, k any) {
		switch key := standIn(k); {
		case !isPlainKey(key) && !isObject(key):
			p.invalid("a %T cannot be the key of a Map", k)
		case seen[key]:
			p.invalid(repeatedKey, shorten(describeKey(key)))
		default:
			seen[key] = true
			p.WriteValue(key)
		}
	}
	writeEntries(p, m, compareKeys, writeKey, (*Parcel).WriteValue)
}

// ReadMap reads a raw Map, or nil for null. A repeated key is an error, as is one that a Go map
// cannot hold.
func (p *Parcel) ReadMap() map[any]any {
	return readEntries(p, (*Parcel).readKey, (*Parcel).ReadValue)
}

func (p *Parcel) readKey() any {
	k := p.ReadValue()
	if !isPlainKey(k) && !isObject(k) {
		p.Malformed("a %T cannot be the key of a Map", k)
		return nil
	}
	return k
}

func isPlainKey(k any) bool {
	switch k.(type) {
	case nil, bool, int8, int16, uint16, int32, int64, uint64, float32, float64, string, CharSequence, Size, SizeF:
		return true
	}
	return false
}

func isObject(k any) bool {
	_, ok := k.(Object)
	return ok
}

// compareKeys gives equal maps equal bytes, unless objects are among their keys.
func compareKeys(a, b any) int {
	if x, ok := a.(string); ok {
		if y, ok := b.(string); ok {
			return cmp.Compare(x, y)
		}
	}
	return cmp.Compare(describeKey(a), describeKey(b))
}

func describeKey(k any) string {
	if key := standIn(k); isPlainKey(key) {
		return fmt.Sprintf("%T %v", k, key)
	}
	return fmt.Sprintf("%T", k)
}

func writeEntries[K comparable, V any](p *Parcel, m map[K]V, compare func(a, b K) int, writeKey func(*Parcel, K), writeValue func(*Parcel, V)) {
	if !p.writeCount(len(m), m == nil) {
		return
	}
	type entry struct {
		key   K
		value V
	}
	entries := make([]entry, 0, len(m))
	for k, v := range m {
		entries = append(entries, entry{k, v})
	}
	slices.SortFunc(entries, func(a, b entry) int { return compare(a.key, b.key) })
	for i := 0; i < len(entries) && p.Err() == nil; i++ {
		writeKey(p, entries[i].key)
		writeValue(p, entries[i].value)
	}
}

func readEntries[K comparable, V any](p *Parcel, readKey func(*Parcel) K, readValue func(*Parcel) V) map[K]V {
	n := p.ReadCount()
	if n < 0 {
		return nil
	}
	m := make(map[K]V, min(n, maxMapHint))
	mark := p.filesGiven()
	for range n {
		k := readKey(p)
		if _, repeated := m[k]; repeated {
			p.Malformed(repeatedKey, shorten(describeKey(k)))
		}
		if m[k] = readValue(p); p.Err() != nil {
			p.dropFiles(mark)
			return nil
		}
	}
	return m
}
