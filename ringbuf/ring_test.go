//go:build linux

package ringbuf

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/klauspost/cpuid/v2"
	"pgregory.net/rapid"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func pair(capacity int) (*Producer, *Consumer) {
	mem := make([]byte, Size(capacity))
	return must(NewProducer(mem)), must(NewConsumer(mem))
}

func TestIndicesDoNotShareACacheLine(t *testing.T) {
	if cpuid.CPU.CacheLine > line {
		t.Errorf("this processor's cache line has %d bytes, and the layout allows for %d", cpuid.CPU.CacheLine, line)
	}
}

func TestMemoryIsChecked(t *testing.T) {
	for name, mem := range map[string][]byte{
		"empty": nil, "tiny": make([]byte, Size(32)), "no power of two": make([]byte, Size(96)),
		"unaligned": make([]byte, Size(64)+1)[1:],
	} {
		if _, err := NewConsumer(mem); err == nil {
			t.Errorf("%s memory was accepted", name)
		}
	}
}

func TestRecordTooLarge(t *testing.T) {
	p, _ := pair(256)
	for _, n := range []int{-1, p.MaxRecord() + 1} {
		if _, err := p.Reserve(t.Context(), n); !errors.Is(err, ErrTooLarge) {
			t.Errorf("Reserve(%d): %v", n, err)
		}
	}
}

// The model is a queue: the consumer sees exactly what was committed, and a ring that has been read
// and released takes any record.
func TestAgainstQueue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, c := pair(256)
		var reserved, committed [][]byte
		unreleased := 0
		t.Repeat(map[string]func(*rapid.T){
			"reserve": func(t *rapid.T) {
				data := bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, rapid.IntRange(0, p.MaxRecord()).Draw(t, "length"))
				record, err := p.TryReserve(len(data))
				if err == nil {
					copy(record, data)
					reserved = append(reserved, data)
				} else if !errors.Is(err, ErrFull) || len(reserved)+len(committed)+unreleased == 0 {
					t.Fatalf("TryReserve(%d): %v", len(data), err)
				}
			},
			"commit": func(*rapid.T) {
				p.Commit()
				committed, reserved = append(committed, reserved...), nil
			},
			"next": func(t *rapid.T) {
				record, err := c.TryNext()
				if len(committed) == 0 {
					if !errors.Is(err, ErrEmpty) {
						t.Fatalf("read %x, %v from an empty ring", record, err)
					}
					return
				}
				if err != nil || !bytes.Equal(record, committed[0]) {
					t.Fatalf("read %x, %v; want %x", record, err, committed[0])
				}
				committed = committed[1:]
				unreleased++
			},
			"release": func(*rapid.T) {
				c.Release()
				unreleased = 0
			},
		})
	})
}

func TestSlotsArriveInOrderOfReservation(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mem := make([]byte, Size(512))
		p, c := must(NewMultiProducer(mem)), must(NewConsumer(mem))
		for range 10 { // several laps
			slots := make([]Slot, 5)
			for i := range slots {
				slots[i] = must(p.TryReserve(rapid.IntRange(1, 64).Draw(t, "length")))
				slots[i].Bytes[0] = byte(i)
			}
			committed, read := map[int]bool{}, 0
			for _, i := range rapid.Permutation([]int{0, 1, 2, 3, 4}).Draw(t, "order") {
				slots[i].Commit()
				for committed[i] = true; committed[read]; read++ {
					if record, err := c.TryNext(); err != nil || record[0] != byte(read) {
						t.Fatalf("read %x, %v; want record %d", record, err, read)
					}
				}
				if c.Ready() {
					t.Fatalf("record %d is visible before its commit", read)
				}
			}
			c.Release()
		}
	})
}

func TestCorruptPeer(t *testing.T) {
	for name, damage := range map[string]func(*ring){
		"tail beyond the ring":   func(r *ring) { r.shared.tail.Store(1 << 40) },
		"tail inside a record":   func(r *ring) { r.shared.tail.Store(12) },
		"length beyond the tail": func(r *ring) { *r.prefix(0) = 100 },
		"huge length":            func(r *ring) { *r.prefix(0) = 1 << 31 },
		"endless wrap":           func(r *ring) { *r.prefix(0) = wrapMark },
	} {
		p, c := pair(256)
		if err := p.Write(t.Context(), make([]byte, 16)); err != nil {
			t.Fatal(err)
		}
		damage(&p.ring)
		if _, err := c.Next(t.Context()); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: %v", name, err)
		}
	}
	single, _ := pair(256)
	multi := must(NewMultiProducer(make([]byte, Size(256))))
	for r, write := range map[*ring]func(context.Context, []byte) error{&single.ring: single.Write, &multi.ring: multi.Write} {
		r.shared.head.Store(1 << 20)
		var err error
		for i := 0; i < 10 && err == nil; i++ {
			err = write(t.Context(), make([]byte, 100))
		}
		if !errors.Is(err, ErrCorrupt) {
			t.Errorf("head beyond the tail: %v", err)
		}
	}
}

func TestWaitsEndWithTheirContext(t *testing.T) {
	p, _ := pair(64)
	_, c := pair(64)
	multi := must(NewMultiProducer(make([]byte, Size(64))))
	fill := func(write func(context.Context, []byte) error) func(context.Context) error {
		return func(ctx context.Context) (err error) {
			for err == nil {
				err = write(ctx, nil)
			}
			return err
		}
	}
	for w, wait := range map[*Waiter]func(context.Context) error{
		&p.waiter: fill(p.Write), &multi.waiter: fill(multi.Write),
		&c.waiter: func(ctx context.Context) error { _, err := c.Next(ctx); return err },
	} {
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			untilAsleep(w)
			cancel()
		}()
		if err := wait(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
}

func TestSpinnerWithNoTimeNeverPolls(t *testing.T) {
	always := func() bool { return true }
	if never := NewSpinner(0); never.Spin(always) {
		t.Error("a spinner with no time polled")
	}
	if !new(Spinner).Spin(always) {
		t.Error("the zero spinner did not poll")
	}
}

// FuzzConsumer reads a ring whose memory a peer rewrites between reads.
func FuzzConsumer(f *testing.F) {
	f.Add([]byte{5, 0, 0, 0, 0, 0, 0, 0, 'h', 'e', 'l', 'l', 'o'}, []byte{16, 0})
	f.Add(bytes.Repeat([]byte{0xff}, 64), []byte{128, 0, 0, 1})
	f.Fuzz(func(t *testing.T, data, tails []byte) {
		const capacity = 128
		mem := make([]byte, Size(capacity))
		c := must(NewConsumer(mem))
		for ; len(tails) >= 2; tails = tails[2:] {
			data = data[copy(mem[headerSize:], data):]
			c.shared.tail.Store(uint64(binary.LittleEndian.Uint16(tails)))
			for total := 0; ; {
				record, err := c.TryNext()
				if errors.Is(err, ErrEmpty) {
					break
				} else if errors.Is(err, ErrCorrupt) {
					return
				}
				if total += prefixSize + len(record); err != nil || total > capacity || cap(record) != len(record) {
					t.Fatalf("read %d bytes from a ring of %d: %v", total, capacity, err)
				}
			}
			c.Release()
		}
	})
}
