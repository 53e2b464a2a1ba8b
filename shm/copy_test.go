package shm_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gobinder/gobinder/shm"
)

// Source and target lie in one buffer, so they overlap in every way.
func TestCopyIsTheBuiltInCopy(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random, start := rand.New(source), make([]byte, 3<<20)
	_, _ = source.Read(start)
	for i := range 400 {
		size := 16 << 10
		if i%100 == 0 {
			size = len(start)
		}
		got, want := slices.Clone(start[:size]), slices.Clone(start[:size])
		to, from, n := random.IntN(size/2), random.IntN(size/2), random.IntN(size/2)
		if copied := shm.Copy(got[to:to+n], got[from:]); copied != copy(want[to:to+n], want[from:]) || !bytes.Equal(got, want) {
			t.Fatalf("%d bytes from %d to %d: copied %d, or the wrong ones", n, from, to, copied)
		}
	}
}

// BenchmarkCopy echoes a payload between two cores, by turns with the built-in copy and with Copy.
func BenchmarkCopy(b *testing.B) {
	if runtime.GOMAXPROCS(0) < 2 {
		b.Skip("needs two CPUs")
	}
	routines := [2]func(dst, src []byte) int{func(dst, src []byte) int { return copy(dst, src) }, shm.Copy}
	for _, size := range []int{4 << 10, 64 << 10, 1 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			const turn = 16 // echoes by one routine in a row
			var (
				payload, request, reply = bytes.Repeat([]byte{1}, size), make([]byte, size), make([]byte, size)
				sent, answered          atomic.Int64
				took                    [2][]time.Duration
			)
			go func() {
				for n := sent.Load(); n >= 0; n = sent.Load() {
					if n > answered.Load() {
						routines[n/turn%2](reply, request)
						answered.Store(n)
					}
				}
			}()
			defer sent.Store(-1)
			for n := int64(1); n <= int64(max(b.N, 2*turn)); n++ {
				began := time.Now()
				routines[n/turn%2](request, payload)
				for sent.Store(n); answered.Load() != n; {
				}
				if !bytes.Equal(reply, payload) {
					b.Fatal("wrong echo")
				}
				took[n/turn%2] = append(took[n/turn%2], time.Since(began))
			}
			median := func(list []time.Duration) float64 { return float64(slices.Sorted(slices.Values(list))[len(list)/2]) }
			b.ReportMetric(median(took[0]), "builtin-ns")
			b.ReportMetric(median(took[1])/median(took[0]), "×builtin")
		})
	}
}
