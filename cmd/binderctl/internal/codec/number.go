package codec

import (
	"encoding/json"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// digits returns the text of a number. A string will do too, since many tools that write JSON
// round a number to 53 bits, and none can write an infinity or hexadecimal.
func digits(v any) string {
	switch v := v.(type) {
	case json.Number:
		return string(v)
	case string:
		return v
	}
	return ""
}

// maxNumber and the three digits of an exponent keep a short number from taking long to work out.
const maxNumber = 400

var (
	decimal  = regexp.MustCompile(`^[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?$`)
	prefixed = regexp.MustCompile(`^[-+]?0[xXbBoO]`)
)

// exact returns the integer that text spells, or nil if it spells a fraction or no number. It never
// goes by way of a float, and a leading zero does not mean octal.
func exact(text string) *big.Int {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return big.NewInt(n)
	}
	switch {
	case len(text) > maxNumber:
	case prefixed.MatchString(text):
		n, _ := new(big.Int).SetString(text, 0)
		return n
	case decimal.MatchString(text):
		if r, ok := new(big.Rat).SetString(strings.ReplaceAll(text, "_", "")); ok && r.IsInt() {
			return r.Num()
		}
	}
	return nil
}

func integerIn(v any, least, most int64) (int64, error) {
	n := exact(digits(v))
	if n == nil || !n.IsInt64() || n.Int64() < least || n.Int64() > most {
		return 0, mismatch(v, fmt.Sprintf("an integer from %d to %d", least, most))
	}
	return n.Int64(), nil
}

// integer returns a signed integer. As in AIDL, hexadecimal with no sign gives its bits.
func integer(v any, bits int) (int64, error) {
	if text := digits(v); strings.HasPrefix(text, "0x") || strings.HasPrefix(text, "0X") {
		if n, err := strconv.ParseUint(text, 0, bits); err == nil {
			return int64(n<<(64-bits)) >> (64 - bits), nil
		}
	}
	least := int64(-1) << (bits - 1)
	return integerIn(v, least, ^least)
}

var notZero = regexp.MustCompile(`^[-+0.]*[1-9]`)

// float returns the nearest float, unless the number is too large for one or too small to tell from 0.
func float(v any, bits int) (float64, error) {
	text := digits(v)
	f, err := strconv.ParseFloat(text, bits)
	if err != nil {
		if n := exact(text); n != nil {
			f, err = strconv.ParseFloat(n.String(), bits)
		}
	}
	if err != nil || f == 0 && notZero.MatchString(text) {
		return 0, mismatch(v, fmt.Sprintf(`a number that fits a %d-bit float, "NaN", "Infinity" or "-Infinity"`, bits))
	}
	return f, nil
}
