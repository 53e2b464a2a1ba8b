//go:build linux

package shm_test

import (
	"errors"
	"os"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/shm"
)

func isMapped(t *testing.T, name string) bool {
	maps, err := os.ReadFile("/proc/self/maps")
	check(t, err)
	return strings.Contains(string(maps), "/memfd:"+name+" ")
}

func TestEndingAMappingFreesTheRegion(t *testing.T) {
	for name, end := range map[string]func(*shm.Mapping) error{"unmap": (*shm.Mapping).Unmap, "retire": (*shm.Mapping).Retire} {
		m := newMapping(t, newRegion(t, name, 10000), shm.ReadWrite)
		if !isMapped(t, name) {
			t.Fatalf("%s: not in /proc/self/maps to begin with", name)
		}
		var both sync.WaitGroup
		for range 2 {
			both.Go(func() {
				if err := end(m); err != nil {
					t.Error(err)
				}
			})
		}
		both.Wait()
		if isMapped(t, name) {
			t.Errorf("%s: still mapped", name)
		}
	}
}

func TestMapRefuses(t *testing.T) {
	if _, err := newRegion(t, "r", 1).Map(shm.Protection(7)); err == nil {
		t.Error("an unknown protection was accepted")
	}
	if _, err := newRegion(t, "vast", 1<<62).Map(shm.ReadOnly); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("got %v, want the limit named", err)
	}
}

func TestRetiredSliceIsCutOff(t *testing.T) {
	r := newRegion(t, "stale", 100)
	m, other := newMapping(t, r, shm.ReadWrite), newMapping(t, r, shm.ReadOnly)
	stale := m.Bytes()
	stale[0] = 1
	check(t, m.Retire())
	check(t, m.Unmap()) // too late to count
	if stale[0] != 0 {
		t.Errorf("a retired slice shows %d, want 0", stale[0])
	}
	stale[0] = 2
	if got := other.Bytes()[0]; got != 1 {
		t.Errorf("the region holds %d, want 1", got)
	}
}

// Whatever later happens to its addresses, the last byte of every stale slice stays writable.
func TestRetiredAddressesAreReusedAndStayValid(t *testing.T) {
	const smallest, rounds = 1<<20 + 1, 200
	stale := map[*byte][]byte{}
	for i := range rounds {
		size := 2*smallest - 2 - i*5000 // each a little shorter than the slices that it may lie under
		r, err := shm.Create("churn", size)
		check(t, err)
		m, err := r.Map(shm.ReadWrite)
		check(t, err)
		b := m.Bytes()
		if b[0] != 0 || b[size-1] != 0 {
			t.Fatalf("round %d: a new region is not zero", i)
		}
		b[0] = 7
		if shared := newMapping(t, r, shm.ReadOnly); shared.Bytes()[0] != 7 {
			t.Fatalf("round %d: the mapping is not of the region", i)
		} else {
			check(t, shared.Unmap())
		}

		check(t, r.Unshare(m))
		check(t, r.SealWrites())
		if _, err := r.Map(shm.ReadWrite); !errors.Is(err, unix.EPERM) { // must not cost a retired range
			t.Fatalf("round %d: got %v, want EPERM", i, err)
		}
		for _, old := range stale {
			old[len(old)-1]++
		}

		if _, reused := stale[&b[0]]; reused && i%2 == 0 {
			check(t, m.Unmap())
		} else {
			check(t, m.Retire())
		}
		if stale[&b[0]] == nil {
			stale[&b[0]] = b
		}
		check(t, r.Close())
	}
	if len(stale) > rounds/10 {
		t.Errorf("%d mappings took %d address ranges", rounds, len(stale))
	}
}
