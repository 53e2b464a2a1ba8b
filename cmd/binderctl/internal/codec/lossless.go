package codec

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf16"
)

// checkLossless refuses what package json would drop from valid JSON without a word: the first of two
// members with one key, and half a surrogate pair.
func checkLossless(text []byte) error {
	var open []map[string]bool // the keys of each object that has not ended
	var last []byte            // the latest string, with its quotes
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '{':
			open = append(open, map[string]bool{})
		case '}':
			open = open[:len(open)-1]
		case '"':
			end, err := endOfString(text, i)
			if err != nil {
				return err
			}
			last, i = text[i:end+1], end
		case ':':
			var key string
			_ = json.Unmarshal(last, &key) // it was decoded once already
			keys := open[len(open)-1]
			if keys[key] {
				return fmt.Errorf("the key %.60q is given twice in one object, the second time at byte %d", key, i)
			}
			keys[key] = true
		}
	}
	return nil
}

// endOfString returns the place of the quote that closes the one at start.
func endOfString(text []byte, start int) (int, error) {
	const escape = len(`\u0000`)
	i := start + 1
	for ; text[i] != '"'; i++ {
		switch first := escapedUnit(text[i:]); {
		case text[i] != '\\':
		case !utf16.IsSurrogate(first):
			i++
		case utf16.DecodeRune(first, escapedUnit(text[i+escape:])) == unicode.ReplacementChar:
			return 0, fmt.Errorf(`\u%04x at byte %d is half a surrogate pair, which no string can hold; for a char, write %[1]d`, first, i+1)
		default:
			i += 2*escape - 1
		}
	}
	return i, nil
}

// escapedUnit returns 0 unless text starts with a \u escape.
func escapedUnit(text []byte) rune {
	if !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0
	}
	unit, _ := strconv.ParseUint(string(text[2:6]), 16, 16)
	return rune(unit)
}
