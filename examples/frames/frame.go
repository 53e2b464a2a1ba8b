package main

import (
	"hash/crc32"
	"slices"
)

const (
	width, height = 1920, 1080
	rowSize       = 4 * width // RGBA
	frameSize     = rowSize * height
)

// gradient is two rows long, so that a row can start anywhere in the first.
var gradient = func() []byte {
	g := make([]byte, 2*rowSize)
	for i := range g {
		g[i] = byte(i / 16)
	}
	return g
}()

// draw fills frame with diagonal stripes that move with n.
func draw(frame []byte, n int) {
	for row := range slices.Chunk(frame, rowSize) {
		copy(row, gradient[4*(n%width):])
		n++
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(frame []byte) uint32 { return crc32.Checksum(frame, castagnoli) }
