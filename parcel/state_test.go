package parcel_test

import (
	"errors"
	"reflect"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

// A lodging serves one parcel after another, as a transport's memory does.
type lodging struct {
	parcel.Memory
	keeper P
}

func (l *lodging) Keeper() *P { return &l.keeper }
func (*lodging) Release()     {}

func TestAParcelNeverBecomesTheNextOnItsMemory(t *testing.T) {
	broken := errors.New("broken")
	for name, c := range map[string]struct {
		end  func(*P)
		want error
	}{
		"released":       {(*P).Release, parcel.ErrReleased},
		"failed":         {func(p *P) { p.Fail(broken); p.Release() }, broken},
		"never released": {func(p *P) { p.Fail(broken) }, broken},
	} {
		var memory lodging
		var old, next P
		old.Attach(&memory, &parcel.Contents{Data: make([]byte, 0, 64)})
		c.end(&old)
		next.Attach(&memory, &parcel.Contents{Data: make([]byte, 0, 64)})
		next.WriteInt32(7)

		old.WriteInt32(1)
		old.WriteString("stale")
		old.ReadInt32()
		old.Release()
		old.Reset()
		if next.Len() != 4 || next.ReadInt32() != 7 || next.Err() != nil || !errors.Is(old.Err(), c.want) {
			t.Errorf("%s: the next parcel has %d bytes and %v, and the old one %v", name, next.Len(), next.Err(), old.Err())
		}
	}
}

// These two have no state until they are used.
func TestEveryMethodWorksOnAZeroAndOnAReleasedParcel(t *testing.T) {
	for method := range reflect.TypeFor[*P]().Methods() {
		if method.Name == "Attach" {
			continue
		}
		var made, zero, released P
		made.Reset()
		released.Attach(new(lodging), new(parcel.Contents))
		released.Release()
		panics := func(p *P) (panicked bool) {
			defer func() { panicked = recover() != nil }()
			args := []reflect.Value{reflect.ValueOf(p)}
			for i := 1; i < method.Type.NumIn() && (i < method.Type.NumIn()-1 || !method.Type.IsVariadic()); i++ {
				args = append(args, reflect.Zero(method.Type.In(i)))
			}
			method.Func.Call(args)
			return false
		}
		if !panics(&made) && (panics(&zero) || panics(&released) || zero.Len() != made.Len() || !errors.Is(released.Err(), parcel.ErrReleased)) {
			t.Errorf("%s: the zero parcel has %d bytes, want %d; the released one has %v", method.Name, zero.Len(), made.Len(), released.Err())
		}
	}
}
