package parcel

import "github.com/gobinder/gobinder/internal/parcelrefs"

// An Object is a reference to something callable. *binder.Object is the one implementation.
type Object interface {
	IsAlive() bool
}

// An object is a kind, an index into the table of objects, and one of Android's stability levels.
// Null has no index.
const (
	kindNull   = 0
	kindObject = 1
	kindFD     = 2

	stabilityNone   = 0
	stabilityVendor = 3
	stabilitySystem = 12
	stabilityVINTF  = 63

	objectSize = 16
)

// WriteObject writes a reference to o, or null for nil.
func (p *Parcel) WriteObject(o Object) {
	if isNil(o) {
		p.WriteInt32(kindNull)
		p.WriteInt32(stabilityNone)
		return
	}
	p.note(parcelrefs.Object, len(p.objects()))
	p.WriteInt32(kindObject)
	p.WriteUint64(uint64(len(p.objects())))
	p.WriteInt32(stabilitySystem)
	p.addObjects(o)
}

// ReadObject reads a reference, or nil for null.
func (p *Parcel) ReadObject() Object {
	switch kind := p.ReadInt32(); kind {
	case kindNull:
		if stability := p.ReadInt32(); stability != stabilityNone {
			p.Malformed("a null object has stability %d, not %d", stability, stabilityNone)
		}
	case kindObject:
		index, stability := p.ReadUint64(), p.ReadInt32()
		switch {
		case stability != stabilitySystem && stability != stabilityVendor && stability != stabilityVINTF:
			p.Malformed("an object has the unknown stability %d", stability)
		case p.s.tables != nil && p.s.tables.rpc:
			return p.arrivedObject(p.s.pos-objectSize, index, stability)
		case index >= uint64(len(p.objects())):
			p.Malformed("object %d is wanted, and the parcel carries %d", index, len(p.objects()))
		default:
			return p.objects()[index]
		}
	default:
		p.Malformed("an object is of kind %d, not %d or %d", kind, kindNull, kindObject)
	}
	return nil
}
