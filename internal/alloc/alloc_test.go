package alloc

import (
	"flag"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// The model is a bitmap of units: a block must be the lowest run that is free, and an allocation may
// fail only if there is none, which it would if free neighbours were not joined.
func TestAgainstBitmap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const units = 64
		var (
			a     = New(units * Unit)
			taken [units]bool
			live  []Block
		)
		mark := func(b Block, state bool) {
			for i := b.Offset / Unit; i < b.end()/Unit; i++ {
				taken[i] = state
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"alloc": func(t *rapid.T) {
				n := rapid.IntRange(0, 20*Unit).Draw(t, "bytes")
				need, want := max((n+Unit-1)/Unit, 1), Block{}
				for i := units - need; i >= 0; i-- {
					if !slices.Contains(taken[i:i+need], true) {
						want = Block{uint32(i * Unit), uint32(need * Unit)}
					}
				}
				got, ok := a.Alloc(n)
				if got != want || ok != (want != Block{}) {
					t.Fatalf("Alloc(%d) = %v, %v; want %v", n, got, ok, want)
				}
				if ok {
					mark(got, true)
					live = append(live, got)
				}
			},
			"": func(t *rapid.T) {
				top, seen := 0, [units]bool{}
				for _, b := range live {
					top = max(top, int(b.end()))
				}
				for hole := range a.Holes() {
					for i := hole.Offset / Unit; i < hole.end()/Unit; i++ {
						seen[i] = true
					}
				}
				for i := range seen {
					if seen[i] == taken[i] {
						t.Fatalf("unit %d: in a hole %v, taken %v", i, seen[i], taken[i])
					}
				}
				if a.Top() != top {
					t.Fatalf("Top() = %d, want %d", a.Top(), top)
				}
			},
			"free": func(t *rapid.T) {
				if len(live) == 0 {
					t.Skip("nothing to free")
				}
				i := rapid.IntRange(0, len(live)-1).Draw(t, "block")
				a.Free(live[i])
				mark(live[i], false)
				live = slices.Delete(live, i, i+1)
			},
		})
		for _, b := range live {
			a.Free(b)
		}
		if used := a.Used(); used != 0 {
			t.Fatalf("%d bytes used after all was freed", used)
		}
		if _, ok := a.Alloc(units * Unit); !ok {
			t.Fatal("the buffer is not in one piece after all was freed")
		}
	})
}
