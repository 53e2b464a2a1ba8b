package host

import (
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"regexp"
	"strings"
)

// sizeForm takes a number, the letter of a unit, and the rest of the unit. A comma is refused, since
// it is a decimal point to some people and parts the thousands for others.
var sizeForm = regexp.MustCompile(`(?i)^(\d+(?:_\d+)*(?:\.\d+)?)[\s\p{Zs}]*(?:([kmgt])(ib|i|b)?|b|bytes)?$`)

const (
	unitLetters = "KMGT"
	maxSizeText = 64 // keeps the arithmetic small
)

// size returns a number of bytes, or 0 for a key that is absent. A KB is kilo bytes.
func (s *scalar) size(at key, kilo int64) (int64, error) {
	if s == nil {
		return 0, nil
	}
	parts := sizeForm.FindStringSubmatch(strings.TrimSpace(string(*s)))
	if parts == nil || len(*s) > maxSizeText || parts[2] == "" && strings.Contains(parts[1], ".") {
		return 0, at.wrong(fmt.Errorf(`%.64q is not a size such as "64MiB", "1.5 GB" or 4096; a size is not negative, and 0 is the default`, *s))
	}
	if !strings.EqualFold(parts[3], "b") {
		kilo = 1024
	}
	exact, _ := new(big.Rat).SetString(strings.ReplaceAll(parts[1], "_", "")) // sizeForm has checked it
	for range strings.IndexAny(unitLetters, strings.ToUpper(strings.ToLower(parts[2]))) + 1 {
		exact.Mul(exact, big.NewRat(kilo, 1))
	}
	switch n := new(big.Int).Quo(exact.Num(), exact.Denom()); {
	case !n.IsInt64():
		return 0, at.wrong(fmt.Errorf("the size is %q, which is too large: the most is %d bytes", *s, int64(math.MaxInt64)))
	case n.Sign() != exact.Sign():
		return 0, at.wrong(fmt.Errorf("the size is %q, which is less than a byte", *s))
	default:
		return n.Int64(), nil
	}
}

// powerOfTwo returns a size from low to high, or 0 for the default. No whole number of thousands is
// a power of two, so here a KB can only mean 1024 bytes.
func (s *scalar) powerOfTwo(at key, low, high int64) (int, error) {
	n, err := s.size(at, 1024)
	if n != 0 && (n&(n-1) != 0 || n < low || n > high) {
		text := strings.Join(strings.Fields(string(*s)), " ")
		return 0, at.wrong(fmt.Errorf("the size is %s, permitted: a power of two from %s to %s", text, sizeText(low), sizeText(high)))
	}
	return int(n), err
}

// sizeText spells a power of two from 1 KiB up.
func sizeText(n int64) string {
	unit := bits.TrailingZeros64(uint64(n)) / 10
	return fmt.Sprintf("%d%ciB", n>>(10*unit), unitLetters[unit-1])
}
