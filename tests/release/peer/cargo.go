package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// A form is a way for bytes to travel.
type form string

const (
	plain     form = "bytes"
	file      form = "file"
	inline    form = "inline" // this and the rest are the names of blob kinds
	immutable form = "immutable"
	mutable   form = "mutable"
	pooled    form = "pooled"
)

// A cargo is a payload that its receiver checks alone, so that a fault cannot cancel out on the way back.
type cargo struct {
	form       form
	size, seed int
}

// everyForm has one cargo of each form.
var everyForm = []cargo{
	{form: plain, size: 61}, {form: file, size: 100}, {form: inline, size: 1000},
	{form: immutable, size: 50_000}, {form: mutable, size: 50_000}, {form: pooled, size: 50_000},
}

var pool = must(blob.NewPool(blob.PoolConfig{}))

func (c cargo) String() string { return fmt.Sprintf("%s of %d bytes, seed %d", c.form, c.size, c.seed) }

func (c cargo) seeded(seed int) cargo { return cargo{c.form, c.size, seed} }

func (c cargo) fill(b []byte) []byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], uint64(c.seed))
	// The period is prime, so that a page in the wrong place shows.
	n, _ := rand.NewChaCha8(seed).Read(b[:min(len(b), 4099)])
	for n < len(b) {
		n += copy(b[n:], b[:n])
	}
	return b
}

func (c cargo) bytes() []byte { return c.fill(make([]byte, c.size)) }

func (c cargo) verify(got []byte) error {
	want := c.bytes()
	if bytes.Equal(got, want) {
		return nil
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	return fmt.Errorf("%v: got %d bytes, wrong from offset %d", c, len(got), at)
}

func (c cargo) blob(ctx context.Context, to blob.Recipient) (b *blob.Blob) {
	switch c.form {
	case mutable:
		b = must(blob.NewMutable(c.size))
	case pooled:
		var err error
		if b, err = pool.Get(ctx, to, c.size); err != nil {
			fatalf("%v: no region came back to the pool (%+v): %v", c, pool.Stats(), err)
		}
	default:
		b = must(blob.New(c.size))
	}
	c.fill(b.View())
	return b
}

func (c cargo) write(ctx context.Context, p *parcel.Parcel) {
	p.WriteString(string(c.form))
	p.WriteInt64(int64(c.size))
	p.WriteInt64(int64(c.seed))
	switch c.form {
	case plain:
		c.fill(p.ReserveBytes(c.size))
	case file:
		r, w, err := os.Pipe()
		check(err)
		must(w.Write(c.bytes()))
		p.WriteFile(r)
		check(errors.Join(r.Close(), w.Close()))
	default:
		b := c.blob(ctx, p.Recipient())
		p.WriteBlob(b)
		b.Release()
	}
}

func readLabel(p *parcel.Parcel) cargo {
	return cargo{form(p.ReadString()), int(p.ReadInt64()), int(p.ReadInt64())}
}

// readCargo reads a cargo and checks its contents.
func readCargo(p *parcel.Parcel) (cargo, error) {
	c := readLabel(p)
	var got []byte
	var err error
	switch c.form {
	case plain:
		got = p.ViewBytes()
	case file:
		f := p.ReadFile()
		defer f.Close()
		got, err = io.ReadAll(f)
	default:
		b := p.ReadBlob()
		defer b.Release()
		if got = b.View(); b != nil && form(b.Kind().String()) != c.form {
			err = fmt.Errorf("it arrived as %v", b.Kind())
		}
	}
	if err := errors.Join(p.Err(), err); err != nil {
		return c, fmt.Errorf("%v: %w", c, err)
	}
	return c, c.verify(got)
}
