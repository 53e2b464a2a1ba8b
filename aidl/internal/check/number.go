package check

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// parseNumber reads a literal. An integer is an int if it fits, else a long. A literal in
// hexadecimal or with an unsigned suffix is a bit pattern, so 0xffffffff and 255u8 are both -1.
func parseNumber(literal string) (operand, error) {
	v, err := parseDigits(literal)
	digits, hex := strings.CutPrefix(strings.ToLower(literal), "0x")
	if !hex || err != nil {
		return v, err
	}
	// Android ignores u64 on a hexadecimal literal that has no more than 32 bits.
	if strings.HasSuffix(digits, "u64") && v.Int>>32 == 0 {
		long := v.Int
		v = pattern(uint64(long), 32)
		if v.looksLong = true; v.Int != long {
			v.asLong = long
		}
	}
	digits, _, _ = strings.Cut(strings.TrimSuffix(digits, "l"), "u")
	v.HexDigits = min(len(digits)-strings.Count(digits, "_"), 16)
	return v, nil
}

// unsignedHint offers the suffix that makes a literal fit as a bit pattern, if one does.
func unsignedHint(e *syntax.Expr, v int64, kind schema.Kind) string {
	if e.Kind != syntax.NumberLit || strings.ContainsAny(e.Text, "lLuU") || v>>integerBits[kind] != 0 {
		return ""
	}
	return fmt.Sprintf("; for that bit pattern write %su%d", e.Text, integerBits[kind])
}

func parseDigits(literal string) (operand, error) {
	text, base := strings.ToLower(literal), 10
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		text, base = digits, 16
	} else if digits, ok := strings.CutPrefix(text, "0b"); ok {
		text, base = digits, 2
	}
	if strings.HasPrefix(text, "_") || strings.HasSuffix(text, "_") {
		return operand{}, numberError(literal, strconv.ErrSyntax, 0)
	}
	text = strings.ReplaceAll(text, "_", "")
	if base == 10 && strings.ContainsAny(text, ".efd") {
		if last := text[len(text)-1]; last == 'f' || last == 'd' {
			text = text[:len(text)-1]
		}
		v, err := strconv.ParseFloat(text, 64)
		return double(v), numberError(literal, err, 64)
	}
	for _, bits := range []int{8, 32, 64} {
		if digits, ok := strings.CutSuffix(text, "u"+strconv.Itoa(bits)); ok {
			v, err := strconv.ParseUint(digits, base, bits)
			return pattern(v, bits), numberError(literal, err, bits)
		}
	}
	digits, long := strings.CutSuffix(text, "l")
	v, err := strconv.ParseUint(digits, base, 64)
	switch {
	case base == 10 && v > math.MaxInt64:
		return operand{}, fmt.Errorf("constant %s overflows long, which holds %s", literal, integerRange(schema.Long))
	case long || v > math.MaxUint32 || base == 10 && v > math.MaxInt32:
		return pattern(v, 64), numberError(literal, err, 64)
	}
	return pattern(v, 32), numberError(literal, err, 32)
}

// pattern reads the low bits of v as a signed number.
func pattern(v uint64, bits int) operand {
	if bits == 64 {
		return integer(int64(v), schema.Long)
	}
	return integer(int64(v)<<(64-bits)>>(64-bits), schema.Int)
}

func numberError(literal string, err error, bits int) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, strconv.ErrRange):
		return fmt.Errorf("constant %s overflows %d bits", literal, bits)
	}
	return fmt.Errorf("malformed number %s", literal)
}
