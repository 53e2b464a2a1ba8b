package locate

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	"github.com/gobinder/gobinder/parcel"
)

func words(list ...uint32) (data []byte) {
	for _, w := range list {
		data = binary.LittleEndian.AppendUint32(data, w)
	}
	return data
}

// A site is a place without its index.
type site struct {
	at   int
	file bool
}

func indexed(data []byte, objects, files int, l Layout) (sites []site, err error) {
	places, err := Indexed(data, objects, files, l)
	for _, pl := range places {
		sites = append(sites, site{int(pl.At), pl.Kind == parcelrefs.Descriptor})
	}
	return sites, err
}

func TestIndexed(t *testing.T) {
	for name, c := range map[string]struct {
		data           []byte
		objects, files int
		want           []site // nil if it cannot be decided
	}{
		"an object after a count":              {words(1, 1, 0, 0, 12), 1, 0, []site{{4, false}}},
		"data like a later object":             {words(1, 1, 0, 12, 1, 0, 0, 12, 1, 1, 0, 12), 2, 0, []site{{16, false}, {32, false}}},
		"data like the object":                 {words(1, 0, 0, 12, 1, 0, 0, 12), 1, 0, nil},
		"data like the descriptor":             {words(2, 0, 2, 0), 0, 1, nil},
		"descriptors in a row":                 {words(2, 0, 2, 1, 2, 2, 2, 3), 0, 4, []site{{0, true}, {8, true}, {16, true}, {24, true}}},
		"a descriptor's form in object2":       {words(2, 0, 1, 0, 0, 12, 1, 1, 0, 12, 1, 2, 0, 12), 3, 1, []site{{0, true}, {8, false}, {24, false}, {40, false}}},
		"data like a holder around the object": {words(33, 1, 0, 0, 12, 0, 1, 0, 0), 1, 0, nil},
		// The holder's object is the parcel's second, but has index 0. What follows is data.
		"a holder, and data like its object": {words(1, 0, 0, 12, 33, 1, 0, 0, 12, 1, 1, 0, 0, 1, 1, 0, 12), 2, 0, nil},
	} {
		got, err := indexed(c.data, c.objects, c.files, Layout{})
		if c.want == nil && !errors.Is(err, parcelrefs.ErrUndecided) || c.want != nil && (err != nil || !slices.Equal(got, c.want)) {
			t.Errorf("%s: got %v, %v, want %v", name, got, err, c.want)
		}
	}
	if _, err := indexed(words(7, 7, 7, 7), 1, 0, Layout{}); err == nil {
		t.Error("found an object that is not there")
	}
}

type object struct{}

func (object) IsAlive() bool { return true }

// writer writes a parcel, and notes where the references go.
type writer struct {
	*parcel.Parcel
	sites []site
}

func (w *writer) object() {
	w.sites = append(w.sites, site{w.Len(), false})
	w.WriteObject(object{})
}

func (w *writer) file() {
	w.sites = append(w.sites, site{w.Len(), true})
	w.WriteFile(os.Stdin)
}

type held struct{}

func (*held) ParcelableName() string       { return "held" }
func (*held) WriteParcel(p *parcel.Parcel) { p.WriteObject(object{}) }
func (*held) ReadParcel(*parcel.Parcel)    {}

type numbers []uint32

func (*numbers) ParcelableName() string         { return "numbers" }
func (n *numbers) WriteParcel(p *parcel.Parcel) { parcel.WriteNumbers(p, *n) }
func (*numbers) ReadParcel(*parcel.Parcel)      {}

// However much the data resembles references, an answer is the truth.
func TestIndexedIsNeverWrong(t *testing.T) {
	random, decided := rand.New(rand.NewPCG(19, 19)), 0
	const rounds = 5000
	for range rounds {
		w, hasHolder := writer{Parcel: parcel.New()}, false
		for range 10 {
			switch index := random.Uint32N(3); random.IntN(16) {
			case 0, 1:
				w.object()
			case 2:
				w.file()
			case 3:
				parcel.WriteNumbers(w.Parcel, []uint32{1, index, 0, 12})
			case 4:
				var h parcel.Holder
				w.Fail(h.Set(&held{}))
				w.WriteHolder(h, parcel.StabilityLocal)
				hasHolder = true
			default:
				w.WriteUint32([]uint32{0, 1, 2, 3, 12}[random.IntN(5)])
			}
		}
		c := w.Contents()
		got, err := indexed(c.Data, len(c.Objects), len(c.FDs), Layout{})
		if err == nil && (hasHolder || !slices.Equal(got, w.sites)) || err != nil && !errors.Is(err, parcelrefs.ErrUndecided) {
			t.Fatalf("in %x: got %v, %v, want %v", c.Data, got, err, w.sites)
		}
		if w.Release(); err == nil {
			decided++
		}
	}
	if decided < rounds/5 {
		t.Errorf("decided only %d of %d", decided, rounds)
	}
}

const description = `{"descriptor": "I", "methods": [{"code": 1, "result": {"kind": "IBinder"}, "args": [
	{"direction": "in", "type": {"kind": "array", "elem": {"kind": "byte"}}},
	{"direction": "out", "type": {"kind": "array", "elem": {"kind": "int"}}},
	{"direction": "in", "type": {"kind": "parcelable", "name": "P"}},
	{"direction": "in", "type": {"kind": "Map", "elem": {"kind": "union", "name": "U"}}},
	{"direction": "in", "type": {"kind": "Time"}},
	{"direction": "in", "type": {"kind": "CharSequence"}},
	{"direction": "in", "type": {"kind": "Blob"}},
	{"direction": "in", "type": {"kind": "ParcelFileDescriptor"}},
	{"direction": "in", "type": {"kind": "List", "elem": {"kind": "IBinder"}}}]}],
"types": {
	"P": {"kind": "parcelable", "fields": [{"type": {"kind": "IBinder"}}, {"type": {"kind": "Bundle"}}]},
	"U": {"kind": "union", "fields": [{"type": {"kind": "long"}}, {"type": {"kind": "FileDescriptor"}}]}}}`

func parse(t testing.TB) *schema.Interface {
	in, err := schema.Parse(description)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

// request has data like an object, a descriptor and an address in each place whose type is known.
func request(t testing.TB, extras parcel.Bundle) *writer {
	decoys, w := words(1, 0, 0, 12, 2, 0, 1, 3, 7, 12), &writer{Parcel: parcel.New()}
	t.Cleanup(w.Release)
	w.WriteInterfaceToken("I")
	w.WriteBytes(decoys)
	w.WriteInt32(2)
	w.WriteBool(true)
	body := w.BeginBody()
	w.object()
	w.WriteParcelable(&extras)
	w.EndBody(body)
	w.WriteInt32(1)
	w.WriteString("key")
	w.WriteBool(true)
	w.WriteInt32(1)
	w.file()
	w.WriteTime(time.Unix(2, 0))
	w.WriteCharSequence("text")
	b, err := blob.From(decoys)
	w.Fail(err)
	defer b.Release()
	w.WriteBlob(b)
	w.sites = append(w.sites, site{w.Len() + 8, true})
	w.WriteParcelFile(os.Stdin)
	w.WriteInt32(2)
	w.WriteObject(nil)
	w.object()
	if w.Err() != nil {
		t.Fatal(w.Err())
	}
	return w
}

func TestTypesDecide(t *testing.T) {
	in := parse(t)
	decoy := words(1, 0, 0, 12)
	everyTag := []any{
		nil, "text", true, int8(1), int16(1), uint16('c'), int32(1), int64(1), float32(1), 1.0, parcel.CharSequence("text"),
		parcel.Size{}, parcel.SizeF{}, []bool{true}, []int16{1}, []uint16{1}, []int32{1, 0, 0, 12}, []int64{1}, []float32{1}, []float64{1},
		[]string{"a"}, []parcel.CharSequence{"a"}, map[int32]bool{1: true}, map[int32]any{1: "a"}, map[any]any{"a": int64(1)},
		parcel.ObjectArray{"a"}, parcel.Bundle{"a": "b"}, parcel.PersistableBundle{"a": "b"}, &numbers{7}, decoy,
	}
	for _, extras := range []parcel.Bundle{nil, {"values": everyTag}} {
		w := request(t, extras)
		data := w.Bytes()
		if _, err := indexed(data, 2, 2, Layout{}); !errors.Is(err, parcelrefs.ErrUndecided) {
			t.Errorf("without types: %v", err)
		}
		if got, err := indexed(data, 2, 2, Request(data, in, 1)); err != nil || !slices.Equal(got, w.sites) {
			t.Errorf("got %v, %v, want %v", got, err, w.sites)
		}
	}
	data := request(t, parcel.Bundle{"decoy": &numbers{1, 0, 0, 12}}).Bytes()
	for _, code := range []uint32{1, 2} {
		if _, err := indexed(data, 2, 2, Request(data, in, code)); !errors.Is(err, parcelrefs.ErrUndecided) {
			t.Errorf("with a decoy in a named parcelable, and code %d: %v", code, err)
		}
	}
}

func TestVersion1(t *testing.T) {
	in, object := parse(t), []place{{At: 4, Kind: parcelrefs.Object}}
	reply := words(0, 1, 3, 5, 12, 4, 1, 1, 9, 63) // success, an object, and four ints
	if got, err := Unlisted(reply, Reply(reply, in, 1)); err != nil || !slices.Equal(got, []int{4}) {
		t.Errorf("got %v, %v", got, err)
	}
	if err := CheckUnforged(reply, object, Reply(reply, in, 1)); err != nil {
		t.Errorf("the ints pass for an object: %v", err)
	}
	longer := slices.Concat(reply, words(1, 1, 9, 63))
	_, withoutTypes := Unlisted(reply, Layout{})
	_, beyondTypes := Unlisted(longer, Reply(longer, in, 1))
	for name, err := range map[string]error{
		"arriving without types":    withoutTypes,
		"arriving beyond the types": beyondTypes,
		"leaving without types":     CheckUnforged(reply, object, Layout{}),
		"an object that is not one": CheckUnforged(reply, nil, Reply(reply, in, 1)),
		"across a true object":      CheckUnforged(words(1, 1, 1, 3, 12), object, Layout{}),
	} {
		if !errors.Is(err, parcelrefs.ErrUndecided) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// FuzzLocate checks that whatever is found lies inside the data, in order.
func FuzzLocate(f *testing.F) {
	in := parse(f)
	f.Add(request(f, parcel.Bundle{"k": "v"}).Bytes(), uint8(2), uint8(2))
	f.Add(words(0, 1, 3, 5, 12, 4, 1, 1, 9, 63), uint8(0), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, objects, files uint8) {
		for _, l := range []Layout{{}, Request(data, in, 1), Reply(data, in, 1)} {
			found, _ := Indexed(data, int(objects), int(files), l)
			_, _ = Unlisted(data, l)
			for _, places := range [][]place{found, l.sites} {
				end := 0
				for _, pl := range places {
					if int(pl.At) < end || int(pl.At)+pl.Kind.Size() > len(data) {
						t.Fatalf("places %v in %d bytes", places, len(data))
					}
					end = int(pl.At) + pl.Kind.Size()
				}
			}
		}
	})
}
