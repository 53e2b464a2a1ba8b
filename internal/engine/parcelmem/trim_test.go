package parcelmem

import (
	"testing"
	"testing/synctest"

	"github.com/gobinder/gobinder/internal/uses"
)

func TestAPeerThatStallsATrimStallsNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			s      Space
			memory uses.Count
		)
		memory.Start(func() {})
		s.Init(make([]byte, 1<<20), &memory, func() {})
		stalled, resume := make(chan struct{}), make(chan struct{})
		defer close(resume)
		s.giveBack = func([]byte) {
			close(stalled)
			<-resume
		}
		large, _ := s.alloc(2 * keptBytes)
		s.Free(large)
		<-stalled
		if !s.mu.TryLock() {
			t.Fatal("the space is locked meanwhile")
		}
		s.mu.Unlock()
		if _, ok := s.alloc(2 * keptBytes); ok {
			t.Error("a parcel was put into pages that are being given back")
		}
		if _, ok := s.alloc(keptBytes / 2); !ok {
			t.Error("a small parcel found no room")
		}
		s.Close()
	})
}
