//go:build linux

package harness

import (
	"fmt"
	"strconv"
	"strings"
)

var sizeUnits = []struct {
	name  string
	bytes int
}{{"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10}, {"B", 1}}

// ParseSize reads a number of bytes such as 64, 64KiB or 1MiB.
func ParseSize(text string) (int, error) {
	digits, scale := strings.ToLower(text), 1
	for _, unit := range sizeUnits {
		if rest, ok := strings.CutSuffix(digits, strings.ToLower(unit.name)); ok {
			digits, scale = rest, unit.bytes
			break
		}
	}
	n, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 32)
	if err != nil {
		return 0, fmt.Errorf("size %q is not a whole number of B, KiB or MiB up to %s, such as 64 or 64KiB", text, FormatSize(maxSize))
	}
	return int(n) * scale, nil
}

// FormatSize writes n in the largest unit that divides it.
func FormatSize(n int) string {
	for _, unit := range sizeUnits {
		if n > 0 && n%unit.bytes == 0 {
			return strconv.Itoa(n/unit.bytes) + unit.name
		}
	}
	return strconv.Itoa(n) + "B"
}
