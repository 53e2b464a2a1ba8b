package parcel_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

// writers has a call for each path by which data enters a parcel.
var writers = []func(*P){
	func(p *P) { p.WriteInt32(1) },
	func(p *P) { p.WriteInt64(1) },
	func(p *P) { p.WriteString("") },
	func(p *P) { p.WriteString("más") },
	func(p *P) { p.WriteString8("a") },
	func(p *P) { p.WriteCString("a") },
	func(p *P) { p.WriteBytes([]byte{1}) },
	func(p *P) { p.ReserveBytes(0) },
	func(p *P) { p.WriteObject(&token{}) },
	func(p *P) { p.EndBody(p.BeginBody()) },
	func(p *P) { p.WriteBundle(parcel.Bundle{"a": []any{&attachment{Owner: &token{}}}}) },
	func(p *P) { p.WriteValue([]any{1}) },
}

func TestUnusableParcelsRefuseEverything(t *testing.T) {
	cause := errors.New("cause")
	for want, spoil := range map[error]func(*P){
		cause:              func(p *P) { p.Fail(cause); p.Fail(errors.New("later")); p.Rewind() },
		parcel.ErrReleased: func(p *P) { p.Release(); p.Reset(); p.Rewind() },
		parcel.ErrReadOnly: func(p *P) { p.Attach(nil, &parcel.Contents{Data: p.Contents().Data, ReadOnly: true}) },
	} {
		for _, write := range writers {
			p := parcel.New()
			p.WriteInt64(1<<32 | 1)
			spoil(p)
			before := p.Bytes()
			write(p)
			for _, read := range readers {
				read(p)
			}
			wantErr(t, p.Err(), want)
			wantEqual(t, p.Bytes(), before)
			wantEqual(t, []any{p.ReadInt32(), p.Remaining(), len(p.Contents().Objects)}, []any{int32(0), 0, 0})
		}
	}
}

func TestMemoryRunsOutAtEveryPoint(t *testing.T) {
	whole := parcel.New()
	for _, write := range writers {
		write(whole)
	}
	for limit := 1; limit < whole.Len(); limit++ {
		p := parcel.New()
		p.Attach(&dirtyMemory{limit: limit}, &parcel.Contents{})
		for _, write := range writers {
			write(p)
		}
		wantErr(t, p.Err(), errNoRoom)
	}
}

func TestLifeCycle(t *testing.T) {
	(*P)(nil).Release()
	var p P
	var memory dirtyMemory
	wantEqual(t, int(p.Recipient()), 0)
	p.Attach(&memory, &parcel.Contents{})
	wantEqual(t, int(p.Recipient()), 42)

	p.WriteInt32(1)
	wantEqual(t, p.ReadInt32(), int32(1))
	p.WriteObject(&token{})
	p.Rewind()
	wantEqual(t, []any{p.ReadInt32(), p.Remaining()}, []any{int32(1), 16})
	wantErr(t, p.EnforceConsumed(), parcel.ErrMalformed)

	memory.limit = 1 // Reset keeps the memory, so nothing has to grow
	p.Reset()
	p.WriteInt32(2)
	wantEqual(t, []any{p.ReadInt32(), len(p.Contents().Objects), p.EnforceConsumed()}, []any{int32(2), 0, nil})

	p.Release()
	p.Release()
	wantEqual(t, []any{memory.releases, p.Memory(), p.Len()}, []any{1, nil, 0})
	p.Attach(nil, &parcel.Contents{Data: words(3), ReadOnly: true})
	wantEqual(t, []any{p.ReadInt32(), p.Err()}, []any{int32(3), nil})
	p.Reset()
	wantErr(t, p.Err(), parcel.ErrReadOnly)
}

func TestOnlyViewsShareMemory(t *testing.T) {
	for _, c := range []struct {
		read             func(*P) []byte
		volatile, shares bool
	}{
		{(*P).ViewBytes, false, true},
		{(*P).ViewBytes, true, false},
		{(*P).ReadBytes, false, false},
		{func(p *P) []byte { return p.AppendBytes(nil) }, false, false},
	} {
		data := words(1, 7, 0)
		var p P
		p.Attach(nil, &parcel.Contents{Data: data, ReadOnly: true, Volatile: c.volatile})
		b := c.read(&p)
		wantEqual(t, append(b, 9), []byte{7, 9})
		wantEqual(t, data, words(1, 7, 0))
		data[4] = 8
		wantEqual(t, b[0] == 8, c.shares)
	}
}

func TestEnforceInterface(t *testing.T) {
	names := []string{"", "a", "š", "a.IBook", "a.IBooks", "b.IBooks", "a.IBookš", "com.example.IBooks", "com.example.IBookz", "例.I😀"}
	for _, sent := range names {
		for _, want := range names {
			p := parcel.New()
			p.WriteInterfaceToken(sent)
			err := p.EnforceInterface(want)
			if sent == want {
				must(t, err)
				must(t, p.EnforceConsumed())
				continue
			}
			wantErr(t, p.Err(), parcel.ErrWrongInterface)
			wantEqual(t, err, &parcel.InterfaceError{Want: want, Got: sent})
		}
	}
	for _, data := range [][]byte{nil, words(-1), words(99), words(1, 0xd800), words(1, 'a'|'b'<<16)} {
		wantEqual(t, raw(data).EnforceInterface("a"), &parcel.InterfaceError{Want: "a"})
	}
	// The bytes of "é" in UTF-8, each as a unit, are other text.
	wantErr(t, raw(words(2, 0xc3|0xa9<<16, 0)).EnforceInterface("é"), parcel.ErrWrongInterface)
	p := parcel.New()
	p.WriteString(strings.Repeat("x", 1<<16))
	if err := p.EnforceInterface("a"); len(err.Error()) > 400 {
		t.Errorf("the error has %d bytes", len(err.Error()))
	}
}

func TestInvalidValues(t *testing.T) {
	loop := &node{}
	loop.Next = loop
	cycle := parcel.Bundle{}
	cycle["a"], cycle["b"] = cycle, cycle
	must(t, cycle.Close())
	for text, write := range map[string]func(*P){
		"byte 9 of a string":    func(p *P) { p.WriteString("\uFFFD.....a\xff") },
		"byte 0 of a string":    func(p *P) { p.WriteString8("\xed\xa0\x80") },
		"zero at byte 1":        func(p *P) { p.WriteCString("a\x00") },
		"reserve -1":            func(p *P) { p.ReserveBytes(-1) },
		"cannot reserve 9":      func(p *P) { p.ReserveBytes(math.MaxInt) },
		"limit is 2147483644":   func(p *P) { p.ReserveBytes(parcel.MaxSize) },
		"complex128 has no tag": func(p *P) { p.WriteValue(1i) },
		"cannot be the key":     func(p *P) { p.WriteMap(map[any]any{&point{}: 1}) },
		`float32 under "a"`:     func(p *P) { parcel.Write(p, parcel.PersistableBundle{"a": float32(1)}) },
		"limit is 1000000":      func(p *P) { parcel.WriteOutLength(p, make([]byte, parcel.MaxOutLength+1)) },
		"nested more":           func(p *P) { p.WriteParcelable(loop) },
		"256 deep":              func(p *P) { p.WriteBundle(cycle) },
	} {
		p := parcel.New()
		write(p)
		wantErr(t, p.Err(), parcel.ErrInvalidValue)
		if !strings.Contains(p.Err().Error(), text) {
			t.Errorf("%q does not mention %q", p.Err(), text)
		}
	}
}

func TestSmallCallsDoNotAllocate(t *testing.T) {
	var p P
	var memory dirtyMemory
	space, payload := make([]byte, 0, 512), make([]byte, 64)
	allocations := testing.AllocsPerRun(10, func() {
		p.Attach(&memory, &parcel.Contents{Data: space})
		p.WriteInt32(1)
		p.Reset()
		p.WriteInterfaceToken("com.example.IBooks")
		p.WriteInterfaceToken("例.IBooks")
		p.WriteInt64(1)
		p.WriteBytes(payload)
		p.WriteBytes(payload)
		parcel.WriteNumbers(&p, parcel.OrEmpty([]int32(nil)))
		_ = p.EnforceInterface("com.example.IBooks")
		_ = p.EnforceInterface("例.IBooks")
		p.ReadInt64()
		p.ViewBytes()
		p.AppendBytes(payload[:0])
		parcel.ReadNumbers[int32](&p)
		must(t, p.EnforceConsumed())
		p.Release()
	})
	wantEqual(t, allocations, 0.0)
}
