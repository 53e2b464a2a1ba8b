package methods

import (
	"encoding/binary"
	"unicode/utf16"
)

var le = binary.LittleEndian

// tokenOf returns the UTF-16 of the string that a request starts with, or nil. That is the interface token
// if the request has one, and otherwise its first argument, so it is no name until an object confirms it.
func tokenOf(request []byte) []byte {
	if len(request) < 4 {
		return nil
	}
	units := le.Uint32(request)
	if units == 0 || units > maxName {
		return nil
	}
	end := 4 + 2*int(units)
	if end+2 > len(request) || le.Uint16(request[end:]) != 0 {
		return nil
	}
	return request[4:end]
}

// asToken returns what tokenOf does for a request that starts with descriptor.
func asToken(descriptor string) string {
	var token []byte
	for _, unit := range utf16.Encode([]rune(descriptor)) {
		token = le.AppendUint16(token, unit)
	}
	return string(token)
}

// StartsRequest reports whether a request starts with the token of t's interface.
func (t *Table) StartsRequest(request []byte) bool {
	return t.token != "" && string(tokenOf(request)) == t.token
}
