package parcel

import (
	"unicode/utf16"
	"unicode/utf8"
)

// ASCII, which is nearly all that interfaces send, is converted eight characters at a time. The
// last step of each such loop overlaps the one before, so that there is no tail to walk.
const (
	chunk         = 8
	nonASCIIBytes = 0x8080808080808080
	nonASCIIUnits = 0xff80ff80ff80ff80
)

// widen spreads four bytes into four UTF-16 units.
func widen(v uint32) uint64 {
	x := uint64(v)
	x = (x | x<<16) & 0x0000ffff0000ffff
	return (x | x<<8) & 0x00ff00ff00ff00ff
}

// narrow packs four ASCII UTF-16 units into four bytes.
func narrow(x uint64) uint32 {
	x = (x | x>>8) & 0x0000ffff0000ffff
	return uint32(x | x>>16)
}

// encodeASCII fills dst with one unit for each byte of s, and reports whether s is ASCII, without
// which dst is of no use.
func encodeASCII(dst, s []byte) bool {
	var seen uint64
	if len(s) < chunk {
		for i, c := range s {
			seen |= uint64(c)
			le.PutUint16(dst[2*i:], uint16(c))
		}
		return seen&nonASCIIBytes == 0
	}
	last := len(s) - chunk
	for i := 0; ; i += chunk {
		i = min(i, last)
		x := le.Uint64(s[i : i+chunk : i+chunk])
		seen |= x
		out := dst[2*i : 2*i+2*chunk : 2*i+2*chunk]
		le.PutUint64(out[:8], widen(uint32(x)))
		le.PutUint64(out[8:], widen(uint32(x>>32)))
		if i == last {
			return seen&nonASCIIBytes == 0
		}
	}
}

// equalASCII reports whether s is ASCII and units, which is twice as long, is its UTF-16 form.
func equalASCII(units, s []byte) bool {
	var seen, diff uint64
	if len(s) < chunk {
		for i, c := range s {
			seen |= uint64(c)
			diff |= uint64(le.Uint16(units[2*i:]) ^ uint16(c))
		}
		return seen&nonASCIIBytes|diff == 0
	}
	last := len(s) - chunk
	for i := 0; ; i += chunk {
		i = min(i, last)
		x := le.Uint64(s[i : i+chunk : i+chunk])
		seen |= x
		in := units[2*i : 2*i+2*chunk : 2*i+2*chunk]
		diff |= (le.Uint64(in[:8]) ^ widen(uint32(x))) | (le.Uint64(in[8:]) ^ widen(uint32(x>>32)))
		if i == last {
			return seen&nonASCIIBytes|diff == 0
		}
	}
}

// decodeASCII fills dst with one byte for each of units, unless it meets one that is not ASCII.
// The words that it checks are the words that it stores, so a peer that changes them cannot
// smuggle in other bytes.
func decodeASCII(dst, units []byte) bool {
	if len(dst) < chunk {
		for i := range dst {
			u := le.Uint16(units[2*i:])
			if u >= utf8.RuneSelf {
				return false
			}
			dst[i] = byte(u)
		}
		return true
	}
	last := len(dst) - chunk
	for i := 0; ; i += chunk {
		i = min(i, last)
		in := units[2*i : 2*i+2*chunk : 2*i+2*chunk]
		lo, hi := le.Uint64(in[:8]), le.Uint64(in[8:])
		if (lo|hi)&nonASCIIUnits != 0 {
			return false
		}
		le.PutUint64(dst[i:i+chunk:i+chunk], uint64(narrow(lo))|uint64(narrow(hi))<<32)
		if i == last {
			return true
		}
	}
}

// countUnits returns the length in UTF-16 of s, which is valid UTF-8.
func countUnits(s string) (n int) {
	// By the high half of a byte: none for a continuation, two for the first of four bytes.
	units := [16]byte{1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 2}
	for i := range len(s) {
		n += int(units[s[i]>>4])
	}
	return n
}

// encodeUTF16 fills dst with the units of s, which is valid UTF-8.
func encodeUTF16(dst []byte, s string) {
	for _, r := range s {
		if r > 0xffff {
			var high rune
			high, r = utf16.EncodeRune(r)
			le.PutUint16(dst, uint16(high))
			dst = dst[2:]
		}
		le.PutUint16(dst, uint16(r))
		dst = dst[2:]
	}
}

// nextRune decodes the first character of units. Its size in bytes is 0 for half a surrogate pair.
func nextRune(units []byte) (r rune, size int) {
	r = rune(le.Uint16(units))
	if !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(units) >= 4 {
		if pair := utf16.DecodeRune(r, rune(le.Uint16(units[2:]))); pair != utf8.RuneError {
			return pair, 4
		}
	}
	return r, 0
}

// equalUTF16 reports whether units is the UTF-16 form of s.
func equalUTF16(units []byte, s string) bool {
	for _, want := range s {
		if len(units) == 0 {
			return false
		}
		got, size := nextRune(units)
		if size == 0 || got != want {
			return false
		}
		units = units[size:]
	}
	return len(units) == 0
}

// decodeUTF16 converts units to a string, or fails p.
func (p *Parcel) decodeUTF16(units []byte) string {
	out := make([]byte, len(units)/2)
	if decodeASCII(out, units) {
		return ownedString(out)
	}
	out = make([]byte, 0, len(units)) // room for most scripts; the rest grow
	for rest := units; len(rest) >= 2; {
		r, size := rune(le.Uint16(rest)), 2
		if utf16.IsSurrogate(r) {
			if r, size = nextRune(rest); size == 0 {
				p.Malformed("unit %d of a string is the unpaired surrogate %#x", (len(units)-len(rest))/2, r)
				return ""
			}
		}
		out = utf8.AppendRune(out, r)
		rest = rest[size:]
	}
	return ownedString(out)
}
