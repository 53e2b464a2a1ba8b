package main

import (
	"fmt"
	"testing"

	"github.com/gobinder/gobinder/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestWorkerSeesEveryFrameBothWays(t *testing.T) {
	const count = 7
	var sum uint32
	frame := make([]byte, frameSize)
	for n := range count {
		draw(frame, n)
		sum += checksum(frame)
	}
	exampletest.Run(t, fmt.Sprintf(`%d frames of 1920x1080, 8.3 MB each
pooled blobs: # frames/s, checksum %d
Unix sockets: # frames/s, checksum %[2]d
`, count, sum), "-frames", fmt.Sprint(count))
}
