package main

import (
	"fmt"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestEachViewerSeesEveryFrame(t *testing.T) {
	const count = 7
	sum, frame := crc32.NewIEEE(), make([]byte, 4*width*height)
	for n := range count {
		draw(frame, n)
		sum.Write(frame)
	}
	line := fmt.Sprintf("%d frames of 1920x1080, # a second, checksum %d\n", count, sum.Sum32())
	exampletest.Run(t, strings.Repeat(line, viewers), "-frames", fmt.Sprint(count))
}
