//go:build linux

package blob_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// handOverRace times a two-way call for each way of writing a request, in turns so that all meet the
// same machine, and reports the median of each and the ratio of the second to the first.
func handOverRace(b *testing.B, names [2]string, write func(way int, req *parcel.Parcel)) {
	r := startPeer(b, bindertest.New(b), "peer")
	var times [2][]time.Duration
	for b.Loop() {
		for way := range times {
			start := time.Now()
			req := r.NewRequest()
			write(way, req)
			reply, err := r.Transact(b.Context(), doDrop, req)
			check(b, err)
			reply.Release()
			times[way] = append(times[way], time.Since(start))
		}
	}
	var medians [2]float64
	for way, all := range times {
		slices.Sort(all)
		medians[way] = float64(all[len(all)/2])
		b.ReportMetric(medians[way], names[way]+"-ns")
	}
	b.ReportMetric(medians[1]/medians[0], names[1]+"/"+names[0])
	b.ReportMetric(0, "ns/op")
}

// BenchmarkPooledHandover passes untouched blobs to another process, which reads and releases them.
func BenchmarkPooledHandover(b *testing.B) {
	pool := newPool(b, blob.PoolConfig{})
	sizes := [2]int{64 << 10, 16 << 20}
	handOverRace(b, [2]string{"64KiB", "16MiB"}, func(way int, req *parcel.Parcel) {
		frame, err := pool.Get(b.Context(), req.Recipient(), sizes[way])
		check(b, err)
		req.WriteBlob(frame)
		frame.Release()
	})
}

// BenchmarkFreshAgainstPooled fills 1 MiB and passes it to another process, which leaves it untouched.
func BenchmarkFreshAgainstPooled(b *testing.B) {
	pool := newPool(b, blob.PoolConfig{})
	data := bytes.Repeat([]byte{1}, 1<<20)
	handOverRace(b, [2]string{"pooled", "fresh"}, func(way int, req *parcel.Parcel) {
		var frame *blob.Blob
		var err error
		if way == 0 {
			frame, err = pool.Get(b.Context(), req.Recipient(), len(data))
			copy(frame.View(), data)
		} else {
			frame, err = blob.From(data)
		}
		check(b, err)
		req.WriteBlob(frame)
		frame.Release()
	})
}
