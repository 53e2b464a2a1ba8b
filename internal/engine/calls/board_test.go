package calls

import (
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestACallIsListedWhileItSleeps(t *testing.T) {
	board, freed := &Board{Status: new(wire.StatusPage), Memory: new(uses.Count), Lane: 4}, false
	board.Memory.Start(func() { freed = true })
	f, entry := newFixture(t, board), &board.Status.Sleepers[0]
	c := f.Begin(0)
	answer := f.await(t.Context(), c)
	Eventually(t, "the call is listed", func() bool { return entry.Lane.Load() == board.Lane })
	board.Memory.Release()
	Equal(t, "the page was freed under the entry", freed, false)
	f.Deliver(c.ID(), Answer{})
	Receive(t, answer)
	Equal(t, "the entry's lane", entry.Lane.Load(), 0)
	Equal(t, "the page was freed", freed, true)
}
