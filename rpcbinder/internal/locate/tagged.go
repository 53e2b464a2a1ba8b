package locate

import (
	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/parcel"
)

// The values of Bundles and of raw lists and maps have no declared type, but a tag that gives it.
const (
	tagNull              = -1
	tagMap               = 2
	tagBundle            = 3
	tagParcelable        = 4
	tagText              = 10
	tagList              = 11
	tagSparseArray       = 12
	tagParcelableArray   = 16
	tagObjectArray       = 17
	tagSerializable      = 21
	tagTexts             = 24
	tagPersistableBundle = 25
)

// sizedTags are the collections that have their length in front.
var sizedTags = map[int]schema.Type{
	tagList: {Kind: schema.List}, tagObjectArray: {Kind: schema.List},
	tagMap: {Kind: schema.Map}, tagSparseArray: {Kind: schema.Map, Key: &schema.Type{Kind: schema.Int}},
}

// plainTags gives, for each of the other tags, a type that takes the same room.
var plainTags = func() map[int]schema.Type {
	short, long := schema.Type{Kind: schema.Int}, schema.Type{Kind: schema.Long}
	array := func(elem schema.Kind) schema.Type {
		return schema.Type{Kind: schema.Array, Elem: &schema.Type{Kind: elem}}
	}
	return map[int]schema.Type{
		0: {Kind: schema.String}, 15: {Kind: schema.Binder}, 13: array(schema.Byte), 14: array(schema.String),
		1: short, 5: short, 7: short, 9: short, 20: short, 29: short,
		6: long, 8: long, 26: long, 27: long,
		18: array(schema.Int), 23: array(schema.Int), 30: array(schema.Int), 31: array(schema.Int), 32: array(schema.Int),
		19: array(schema.Long), 22: array(schema.Long), 28: array(schema.Long),
	}
}()

func (w *walker) tagged() {
	if w.depth++; w.depth > parcel.MaxDepth {
		w.lost = true
	}
	switch tag := w.int(); tag {
	case tagNull:
	case tagBundle, tagPersistableBundle:
		w.bundle()
	case tagList, tagObjectArray, tagMap, tagSparseArray:
		w.int() // its length, which the reader holds it to
		w.collection(sizedTags[tag])
	case tagParcelable, tagParcelableArray:
		w.held()
	case tagSerializable:
		w.skip(w.int())
	case tagText:
		w.plainText()
	case tagTexts:
		w.repeat(w.int(), w.plainText)
	default:
		if t, ok := plainTags[tag]; ok {
			w.value(t)
		} else {
			w.lost = true
		}
	}
	w.depth--
}

func (w *walker) bundle() {
	if w.int() > 0 {
		w.int() // its magic
		w.repeat(w.int(), func() {
			w.text(2)
			w.tagged()
		})
	}
}

// held passes a named parcelable, whose length is all that is known of it.
func (w *walker) held() {
	at := w.at
	if w.skip(w.int() &^ 1) { // the low bit announces a trailer
		end := w.at
		w.at = at
		w.jump(end)
	}
}

func (w *walker) plainText() {
	if w.int() != 1 { // styled text goes on with spans
		w.lost = true
	}
	w.text(1)
}
