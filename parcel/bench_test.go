package parcel_test

import (
	"encoding/binary"
	"testing"
	"unicode/utf16"

	"github.com/gobinder/gobinder/parcel"
)

// BenchmarkParcel writes and then reads each value. A case named "baseline" does the work of the
// one before it with the standard library.
func BenchmarkParcel(b *testing.B) {
	const descriptor = "com.example.library.IBookManager"
	const mixed = "Δοκιμή 测试 with some ASCII 😀"
	var memory dirtyMemory
	space, payload := make([]byte, 0, 128<<10), make([]byte, 64<<10)
	for _, c := range []struct {
		name string
		run  func(*P)
	}{
		{"Reset", func(*P) {}},
		{"AttachRelease", func(p *P) {
			p.Release()
			p.Attach(&memory, &parcel.Contents{Data: space})
		}},
		{"16xInt32", func(p *P) {
			for i := range int32(16) {
				p.WriteInt32(i)
			}
			for range 16 {
				benchSum += p.ReadUint32()
			}
		}},
		{"16xInt32/baseline", func(*P) {
			data := space
			for i := range uint32(16) {
				data = binary.LittleEndian.AppendUint32(data, i)
			}
			for i := range 16 {
				benchSum += binary.LittleEndian.Uint32(data[4*i:])
			}
		}},
		{"Token", func(p *P) {
			p.WriteInterfaceToken(descriptor)
			_ = p.EnforceInterface(descriptor)
		}},
		{"ASCII", func(p *P) {
			p.WriteString(descriptor)
			benchText = p.ReadString()
		}},
		{"ASCII/baseline", func(*P) { benchText = string(utf16.Decode(utf16.Encode([]rune(descriptor)))) }},
		{"Unicode", func(p *P) {
			p.WriteString(mixed)
			benchText = p.ReadString()
		}},
		{"Unicode/baseline", func(*P) { benchText = string(utf16.Decode(utf16.Encode([]rune(mixed)))) }},
		{"64B", func(p *P) {
			p.WriteBytes(payload[:64])
			p.ViewBytes()
		}},
		{"64KiB", func(p *P) {
			p.WriteBytes(payload)
			p.ViewBytes()
		}},
		{"64KiB/baseline", func(*P) { copy(space[4:cap(space)], payload) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			p := parcel.New()
			p.Attach(&memory, &parcel.Contents{Data: space})
			b.ReportAllocs()
			for b.Loop() {
				p.Reset()
				c.run(p)
			}
			must(b, p.EnforceConsumed())
		})
	}
}

var (
	benchSum  uint32
	benchText string
)
