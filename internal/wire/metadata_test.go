package wire

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestMetadataActsAsASortedMap(t *testing.T) {
	random, want := rand.New(rand.NewPCG(1, 2)), map[string]string{}
	var m Metadata
	for range 2000 {
		key := strings.Repeat(fmt.Sprint(random.IntN(6)), 1+random.IntN(3)*70)
		value := strings.Repeat("\x00\xff", random.IntN(3)*random.IntN(70))
		if m, want[key] = m.With(key, value), value; value == "" {
			delete(want, key)
		}
		if err := m.Check(); err != nil || m.Get(key) != value || m.Get(key+"!") != "" || !maps.Equal(maps.Collect(m.All), want) {
			t.Fatalf("got %q (%v), want %q", m, err, want)
		}
	}
}

// fullMetadata has so many of the longest keys, and text bytes in all.
func fullMetadata(keys, text int) (m Metadata) {
	for i := range keys {
		m = m.With(fmt.Sprintf("%0*d", min(MaxMetadataKey, text/keys-1), i), "v")
	}
	for key := range m.All {
		return m.With(key, strings.Repeat("v", 1+text-keys*(len(key)+1)))
	}
	return m
}

var badMetadata = map[string]struct {
	m    Metadata
	want string
}{
	"a byte too many":      {fullMetadata(2, MaxMetadataText+1), "8193 bytes of keys and values, limit 8192"},
	"a key too many":       {fullMetadata(MaxMetadataEntries+1, 1000), "65 keys, limit 64"},
	"an empty key":         {Metadata("").With("", "v"), "has 0 bytes"},
	"a long key":           {Metadata("").With(strings.Repeat("k", 256), "v"), "has 256 bytes, permitted: 1 to 255"},
	"a space":              {Metadata("").With("a b", "v"), `"a b" has a byte that is not permitted`},
	"an escape":            {Metadata("").With("\x1b[2J", "v"), `"\x1b[2J"`},
	"no ASCII":             {Metadata("").With("\xff", "v"), `"\xff"`},
	"a repeated key":       {"\x01a\x01v\x01a\x01v", "repeated"},
	"falling keys":         {"\x01b\x01v\x01a\x01v", "out of order"},
	"no value":             {"\x01a", "cut short"},
	"an empty value":       {"\x01a\x00", "no value"},
	"a value past the end": {"\x01a\x02v", "cut short"},
	"a byte after the end": {"\x01a\x01v\x00", "cut short"},
	"a length of 64 bits":  {"\x01a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01v", "cut short"},
	"a length with no end": {Metadata(strings.Repeat("\x80", 20)), "cut short"},
}

func TestMetadataIsChecked(t *testing.T) {
	for name, c := range badMetadata {
		err := c.m.Check()
		if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, ErrMetadataSize) != strings.HasSuffix(name, "too many") {
			t.Errorf("%s: got error %v, want %q", name, err, c.want)
		}
	}
	for keys := 1; keys <= MaxMetadataEntries; keys++ {
		if err := fullMetadata(keys, MaxMetadataText).Check(); err != nil {
			t.Errorf("%d keys at the limit: %v", keys, err)
		}
	}
}

func TestMetadataTailsFitTheSmallestRingAndJoinUp(t *testing.T) {
	all, scratch := make([]byte, MaxMetadata), []byte{}
	_, _ = rand.NewChaCha8([32]byte{}).Read(all)
	for _, groups := range [][]byte{nil, all[:8], all[:4*MaxGroups]} {
		for _, size := range []int{1, 1016, 1017, 1024, 1025, 2048, 2049, MaxMetadata} {
			var got []byte
			longest := 0
			tail := MetadataTail(&scratch, all[:size], groups, func(piece []byte) { got, longest = append(got, piece...), max(longest, len(piece)) })
			last, rest, ok := CutMetadata(tail)
			if !ok || !bytes.Equal(slices.Concat(got, last), all[:size]) || !bytes.Equal(rest, groups) {
				t.Errorf("%d bytes with %d of groups came apart", size, len(groups))
			}
			if record := MessageSize + max(longest, len(tail)); record > MinRing/2-8 {
				t.Errorf("%d bytes with %d of groups took a record of %d", size, len(groups), record)
			}
		}
	}
}

// FuzzMetadata checks that whatever passes the check is within the limits, and means one thing.
func FuzzMetadata(f *testing.F) {
	for _, c := range badMetadata {
		if len(c.m) < 100 { // the fuzzer would spend its time shortening the others
			f.Add(AppendMetadata(nil, c.m))
		}
	}
	f.Add(AppendMetadata(nil, fullMetadata(3, 20)))
	f.Fuzz(func(t *testing.T, record []byte) {
		raw, _, ok := CutMetadata(record)
		m := Metadata(raw)
		if !ok || m.Check() != nil {
			return
		}
		keys, text := 0, 0
		for key, value := range m.All {
			keys, text = keys+1, text+len(key)+len(value)
			if without := m.With(key, ""); m.Get(key) != value || without.Get(key) != "" || without.With(key, value).Check() != nil {
				t.Fatalf("%q is not a map at %q", m, key)
			}
		}
		if keys > MaxMetadataEntries || text > MaxMetadataText {
			t.Fatalf("%d keys and %d bytes have passed", keys, text)
		}
	})
}
