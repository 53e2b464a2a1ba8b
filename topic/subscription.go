package topic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/topic/internal/ledger"
)

// The pauses between attempts on a name whose publisher is going, or keeps hanging up.
const firstPause, longestPause = 5 * time.Millisecond, time.Second

var errEnded = errors.New("the topic has ended")

// A subscription is a subscriber apart from its header's type: a link to each publisher in turn.
type subscription struct {
	proc     *binder.Process
	name     string
	header   headerType
	delivery ledger.Delivery

	cancel     context.CancelFunc
	closing    <-chan struct{}
	closed     chan struct{}
	wake       chan struct{}
	successors chan successor // from follow, to a reader that has drained its link

	turn    chan struct{} // held by the goroutine that reads, and guards the rest
	link    *link         // nil between publishers
	drained *link         // the one before
	skipped uint64        // by earlier links
	err     error         // final
	spinner ringbuf.Spinner
}

type successor struct {
	link *link
	err  error
}

func (s *subscription) open(ctx context.Context) (err error) {
	if !linux.Present {
		return linux.Needed("topic: shared memory")
	}
	if err := within(ErrLimit, "the queue's depth", s.delivery.Depth, 1, ledger.MaxQueue); err != nil {
		return err
	}
	s.wake, s.turn = make(chan struct{}, 1), make(chan struct{}, 1)
	if s.link, err = s.connect(ctx); err != nil {
		return err
	}
	ctx, s.cancel = context.WithCancel(context.Background())
	s.closing, s.closed, s.successors = ctx.Done(), make(chan struct{}), make(chan successor)
	go s.follow(ctx, s.link)
	return nil
}

// connect waits for a publisher that answers.
func (s *subscription) connect(ctx context.Context) (*link, error) {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		topic, err := servicemanager.New(s.proc).Wait(ctx, s.name)
		if err == nil {
			var l *link
			if l, err = dial(ctx, topic, &s.header, s.delivery, s.wake); err == nil {
				return l, nil
			}
		}
		going := errors.Is(err, ErrClosed) || errors.Is(err, binder.ErrDeadObject) || errors.Is(err, binder.ErrBrokerGone)
		if !going || errors.Is(err, binder.ErrClosed) {
			return nil, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, fmt.Errorf("%w, after: %s", ctx.Err(), err.Error())
		}
	}
}

// follow subscribes to each new publisher at once, so that its frames queue while the reader is busy. It is
// never more than one publisher ahead of the reader.
func (s *subscription) follow(ctx context.Context, l *link) {
	defer close(s.closed)
	for l != nil {
		began := time.Now()
		select {
		case <-l.down:
		case <-s.proc.Done():
			l.socket.shutdown(unix.SHUT_RD) // which leaves the queue to be read
			<-l.down
		case <-ctx.Done():
			l.close()
			return
		}
		next := successor{err: l.final}
		if next.err == nil {
			time.Sleep(firstPause - time.Since(began))
			next.link, next.err = s.connect(ctx)
		}
		select {
		case s.successors <- next:
			l = next.link
		case <-ctx.Done():
			if next.link != nil {
				next.link.close()
			}
			l.close()
			return
		}
	}
}

// next returns errEmpty if it would have to wait and may not.
func (s *subscription) next(ctx context.Context, h *holding, header []byte, wait bool) (dropped uint64, err error) {
	select {
	case s.turn <- struct{}{}:
	default:
		if !wait {
			return 0, errEmpty // or the reader that has the turn would take it
		}
		select {
		case s.turn <- struct{}{}:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	defer func() { <-s.turn }()

	// No context bounds TryNext's race with the publisher.
	for polled, asked, tries := false, false, 0; wait || tries < 2*maxBuffers; tries++ {
		select {
		case <-s.closing:
			return 0, ErrClosed
		default:
		}
		if err := cmp.Or(s.err, ctx.Err()); err != nil {
			return 0, err
		}
		var successors <-chan successor
		if l := s.link; l == nil {
			successors = s.successors
		} else {
			switch dropped, err = l.take(h, header); err {
			case nil:
				dropped, s.skipped = dropped+s.skipped, 0
				return dropped, nil
			case errAgain: //nolint:errorlint // none of these is wrapped, and this is the hot path
				continue
			case errDrained:
				s.skipped += l.skipped
				s.link, s.drained = nil, l
				l.close()
				continue
			case errEmpty, errNotice:
				switch {
				case !wait:
					if err == errNotice && !asked { //nolint:errorlint // as above
						asked = !l.catchUp() // listen may just have handled the last, so look again even then
						continue
					}
				case !polled:
					polled = true
					taken := l.ledger.Taken() // which only the reader changes
					s.spinner.Spin(func() bool { return l.ledger.Newer(taken) })
					continue
				case !asked:
					asked = true
					l.askForFrame()
					continue
				}
			default:
				return 0, err
			}
		}
		if err := s.await(ctx, successors, wait); err != nil {
			return 0, err
		}
		asked = false
	}
	return 0, errEmpty
}

func (s *subscription) await(ctx context.Context, successors <-chan successor, wait bool) error {
	var next successor
	if wait {
		select {
		case next = <-successors:
		case <-s.wake:
			return nil
		case <-s.closing:
			return nil
		case <-ctx.Done():
			return nil
		}
	} else {
		select {
		case next = <-successors:
		default:
			return errEmpty
		}
	}
	if s.link, s.err = next.link, next.err; s.link != nil && s.link.topic == s.drained.topic {
		s.skipped += s.link.resume(s.drained.ledger.Taken())
	}
	s.drained = nil
	if errors.Is(s.err, errEnded) && s.skipped > 0 {
		s.err = fmt.Errorf("it has ended, and its last %d frames were lost", s.skipped)
	}
	return nil
}
