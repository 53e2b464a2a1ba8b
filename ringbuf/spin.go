package ringbuf

import (
	"time"

	"github.com/gobinder/gobinder/internal/wait"
)

// DefaultSpin is how long a wait polls before it sleeps: a few times the cost of a wake-up. Where
// system calls are slow, as in a nested virtual machine, it is stretched to as much as 125 µs.
const DefaultSpin = 50 * time.Microsecond

// A Spinner decides how long to poll before sleeping. It polls for as long as that has lately cost less
// CPU time than sleeping would have, and gives way to any thread that wants its CPU. The zero value
// polls for up to [DefaultSpin]. It is for one goroutine at a time.
type Spinner struct {
	poller wait.Poller
	bulk   int
}

// NewSpinner returns a Spinner that polls for up to limit; with 0, it never polls. A limit above
// DefaultSpin is taken as an order: every wait polls for that long, whatever it costs.
func NewSpinner(limit time.Duration) Spinner { return Spinner{poller: wait.NewPoller(limit)} }

// Expect says that what is awaited from now on involves copying a payload of this size. A wait may then
// poll for as long as a few such copies take, up to half a millisecond more.
func (s *Spinner) Expect(bytes int) { s.bulk = bytes }

// Spin polls ready and reports whether it became true. On false, the caller should sleep.
func (s *Spinner) Spin(ready func() bool) bool { return s.poller.Poll(ready, s.bulk) }
