package parcel

import (
	"cmp"
	"strings"
)

// A Bundle is Android's Bundle: named values of the types that [Parcel.WriteValue] lists.
// Parcelables in a Bundle that was read stay encoded until asked for, so one of an unknown type is
// forwarded unchanged.
type Bundle map[string]any

// A PersistableBundle is a Bundle of plain data only: nil, bool, int32, int64, float64, string,
// slices of those, and other PersistableBundles, or types that travel as one of these. Convert it to a
// Bundle to use the getters.
type PersistableBundle map[string]any

const (
	magicJava   = 0x4c444e42
	magicNative = 0x4c444e44
)

// WriteBundle writes b with no marker, as hand-written Android code does, or null for nil. As an
// AIDL value a Bundle is a [Parcelable] instead.
func (p *Parcel) WriteBundle(b Bundle) { p.writeBundle(b, magicJava, strings.Compare) }

// ReadBundle reads what WriteBundle wrote, or nil for null.
func (p *Parcel) ReadBundle() Bundle {
	size := p.readLength()
	if size < 0 {
		return nil
	}
	if size == 0 {
		return Bundle{}
	}
	if magic := p.ReadUint32(); magic != magicJava && magic != magicNative {
		p.Malformed("a Bundle starts with %#x, not %#x or %#x", magic, magicJava, magicNative)
	}
	end, mark := p.endOf("a Bundle", size), p.filesGiven()
	b := RequireMap(p, ReadStringMap(p, (*Parcel).ReadValue))
	if p.expectEnd("a Bundle", end); p.Err() != nil {
		p.dropFiles(mark)
		return nil
	}
	return b
}

// WriteParcel writes b, with nil as empty.
func (b Bundle) WriteParcel(p *Parcel) { p.WriteBundle(OrEmptyMap(b)) }

// ReadParcel replaces *b.
func (b *Bundle) ReadParcel(p *Parcel) { *b = p.ReadBundle() }

// WriteParcel writes b, with nil as empty.
func (b PersistableBundle) WriteParcel(p *Parcel) { p.writePersistable(OrEmptyMap(b)) }

// ReadParcel replaces *b.
func (b *PersistableBundle) ReadParcel(p *Parcel) { *b = p.readPersistable() }

func (p *Parcel) writeBundle(b map[string]any, magic uint32, compare func(a, b string) int) {
	if len(b) == 0 {
		p.writeCount(0, b == nil)
		return
	}
	at := p.Len()
	p.WriteInt32(0)
	p.WriteUint32(magic)
	start := p.Len()
	writeEntries(p, b, compare, (*Parcel).WriteString, (*Parcel).WriteValue)
	p.patch(at, p.Len()-start)
}

const notPersistable = "a PersistableBundle cannot hold the %T under %q"

// writePersistable uses the order of Android's native writer: by type, then by key.
func (p *Parcel) writePersistable(b PersistableBundle) {
	for k, v := range b {
		if persistableRank(v) < 0 {
			p.invalid(notPersistable, v, shorten(k))
		}
	}
	p.writeBundle(b, magicNative, func(x, y string) int {
		return cmp.Or(cmp.Compare(persistableRank(b[x]), persistableRank(b[y])), strings.Compare(x, y))
	})
}

func (p *Parcel) readPersistable() PersistableBundle {
	b := p.ReadBundle()
	for k, v := range b {
		if persistableRank(v) < 0 {
			p.Malformed(notPersistable, v, shorten(k))
			return nil
		}
	}
	return PersistableBundle(b)
}

// persistableRank orders the types that a PersistableBundle may hold, and is -1 for the rest.
func persistableRank(v any) int {
	switch standIn(v).(type) {
	case bool:
		return 0
	case int32:
		return 1
	case int64:
		return 2
	case float64:
		return 3
	case string:
		return 4
	case []bool:
		return 5
	case []int32:
		return 6
	case []int64:
		return 7
	case []float64:
		return 8
	case []string, []*string:
		return 9
	case PersistableBundle:
		return 10
	case nil:
		return 11
	}
	return -1
}
