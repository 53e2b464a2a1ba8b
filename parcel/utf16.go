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

func isASCII(s []byte) bool {
	var seen uint64
	if len(s) < chunk {
		for _, c := range s {
			seen |= uint64(c)
		}
	} else {
		seen = le.Uint64(s[len(s)-chunk:])
		for ; len(s) > chunk; s = s[chunk:] {
			seen |= le.Uint64(s)
		}
	}
	return seen&nonASCIIBytes == 0
}

// encodeASCII fills dst with one unit for each byte of s.
func encodeASCII(dst, s []byte) {
	if len(s) < chunk {
		for i, c := range s {
			le.PutUint16(dst[2*i:], uint16(c))
		}
		return
	}
	for i := 0; i < len(s); i += chunk {
		at := min(i, len(s)-chunk)
		x := le.Uint64(s[at : at+chunk])
		out := dst[2*at : 2*at+2*chunk]
		le.PutUint64(out[:8], widen(uint32(x)))
		le.PutUint64(out[8:], widen(uint32(x>>32)))
	}
}

// equalASCII reports whether s is ASCII and units is its UTF-16 form.
func equalASCII(units, s []byte) bool {
	if len(units) != 2*len(s) {
		return false
	}
	var diff uint64
	if len(s) < chunk {
		for i, c := range s {
			diff |= uint64(le.Uint16(units[2*i:])^uint16(c)) | uint64(c&utf8.RuneSelf)
		}
		return diff == 0
	}
	for i := 0; i < len(s); i += chunk {
		at := min(i, len(s)-chunk)
		in := units[2*at : 2*at+2*chunk]
		lo, hi := le.Uint64(in[:8]), le.Uint64(in[8:])
		diff |= (lo|hi)&nonASCIIUnits | (uint64(narrow(lo)) | uint64(narrow(hi))<<32 ^ le.Uint64(s[at:at+chunk]))
	}
	return diff == 0
}

// decodeASCII converts units, unless it meets one that is not ASCII. The words that it checks are
// the words that it stores, so a peer that changes them cannot smuggle in other bytes.
func decodeASCII(units []byte) (s string, ok bool) {
	out := make([]byte, len(units)/2)
	if len(out) < chunk {
		for i := range out {
			u := le.Uint16(units[2*i:])
			if u >= utf8.RuneSelf {
				return "", false
			}
			out[i] = byte(u)
		}
		return ownedString(out), true
	}
	for i := 0; i < len(out); i += chunk {
		at := min(i, len(out)-chunk)
		in := units[2*at : 2*at+2*chunk]
		lo, hi := le.Uint64(in[:8]), le.Uint64(in[8:])
		if (lo|hi)&nonASCIIUnits != 0 {
			return "", false
		}
		le.PutUint64(out[at:at+chunk], uint64(narrow(lo))|uint64(narrow(hi))<<32)
	}
	return ownedString(out), true
}

// countUnits returns the length of s in UTF-16.
func countUnits(s string) (n int) {
	for _, r := range s {
		n += utf16.RuneLen(r)
	}
	return n
}

// encodeUTF16 fills dst with the units of s, which is valid UTF-8.
func encodeUTF16(dst []byte, s string) {
	for _, r := range s {
		if utf16.RuneLen(r) == 2 {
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
	if s, ok := decodeASCII(units); ok {
		return s
	}
	capacity := 0 // only a hint, since units may change
	for i := 0; i < len(units); i += 2 {
		capacity += max(utf8.RuneLen(rune(le.Uint16(units[i:]))), 0)
		if units[i+1]&0xf8 == 0xd8 {
			capacity += 2 // half of a four-byte character
		}
	}
	out := make([]byte, 0, capacity)
	for i := 0; i < len(units); {
		r, size := nextRune(units[i:])
		if size == 0 {
			p.Malformed("unit %d of a string is the unpaired surrogate %#x", i/2, r)
			return ""
		}
		out = utf8.AppendRune(out, r)
		i += size
	}
	return ownedString(out)
}
