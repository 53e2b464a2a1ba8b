//go:build linux

package output

import (
	"math"
	"strconv"
	"strings"
)

// threeDigits writes v with three significant digits, or all of its whole ones.
func threeDigits(v float64) string {
	decimals := 0
	switch {
	case v == 0:
	case v < 9.995:
		decimals = 2
	case v < 99.95:
		decimals = 1
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

func scaled(v float64, units ...string) string {
	for v >= 999.5 && len(units) > 1 {
		v, units = v/1000, units[1:]
	}
	return threeDigits(v) + units[0]
}

func formatTime(ns float64) string  { return scaled(ns, " ns", " µs", " ms", " s") }
func formatCount(n float64) string  { return scaled(n, "", " k", " M", " G") }
func formatBytes(n float64) string  { return scaled(n, " B", " kB", " MB", " GB") }
func formatShare(s float64) string  { return threeDigits(100*s) + "%" }
func formatAllocs(n float64) string { return plain(math.Round(n*10) / 10) }

func formatRatio(r float64) string {
	if r > 0 && r < 0.1 {
		return "1/" + strconv.FormatFloat(1/r, 'f', 0, 64) + "×"
	}
	return threeDigits(r) + "×"
}

// plain writes v for programs: no exponent, and no more digits than mean something.
func plain(v float64) string { return strconv.FormatFloat(rounded(v), 'f', -1, 64) }

func rounded(v float64) float64 {
	if v >= 100 {
		return math.Round(v)
	}
	return math.Round(v*1e4) / 1e4
}

// bar draws share, from 0 to 1, to an eighth of a character.
func bar(share float64) string {
	const width = 16
	eighths := max(int(math.Round(share*width*8)), 1)
	return strings.Repeat("█", eighths/8) + []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}
