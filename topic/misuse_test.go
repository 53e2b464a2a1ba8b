//go:build linux

package topic

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestMisusedBuffers(t *testing.T) {
	r := newRig(t, Config{MaxSize: 100})
	sub := r.subscribe(DropOldest(4))
	wantErr(t, errOf(r.pub.Borrow(101)), ErrLimit, "is 101, permitted 0 to 100")
	wantErr(t, errOf(r.pub.Borrow(-1)), ErrLimit, "is -1")
	first, second := must(r.pub.Borrow(100)), must(r.pub.Borrow(100))
	wantErr(t, errOf(r.pub.Borrow(1)), ErrLimit, "2 buffers are borrowed")

	other := must(NewPublisher[stamp](r.ctx, r.Process(), "other", Config{}))
	defer other.Close()
	wantErr(t, other.Publish(r.ctx, first, stamp{}), ErrNotBorrowed, "from this publisher")
	wantErr(t, other.Publish(r.ctx, nil, stamp{}), ErrNotBorrowed, "")

	wantErr(t, first.Truncate(101), ErrLimit, "is 101, permitted 0 to 100")
	check(first.Truncate(3))
	copy(first.View(), "\x07\x07\x07")
	check(r.pub.Publish(r.ctx, first, stamp{7, 3}))
	wantErr(t, r.pub.Publish(r.ctx, first, stamp{}), ErrNotBorrowed, "already")
	wantErr(t, first.Truncate(1), ErrNotBorrowed, "")
	first.Discard()
	check(publish(r.ctx, r.pub, 8, 100))
	r.take(sub, 7, 0)

	view := second.View()
	check(r.pub.Close())
	if view[0] = 1; first.View() != nil {
		t.Error("a published buffer has a view")
	}
	wantErr(t, r.pub.Publish(r.ctx, second, stamp{}), ErrClosed, "")
	view[0] = 2 // no fault
	wantErr(t, errOf(r.pub.Borrow(1)), ErrClosed, "")
	wantErr(t, r.pub.End(), ErrClosed, "")
	wantErr(t, r.pub.AwaitSubscribers(r.ctx, 1), ErrClosed, "")
	if stats := r.pub.Stats(); stats.Buffers != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestTheLoopReleasesHoweverItEnds(t *testing.T) {
	r := newRig(t, Config{Held: 1})
	sub := r.subscribe(DropOldest(8))
	r.publish(1, 6)
	var last *Frame[stamp]
	for f, err := range sub.Frames(r.ctx) {
		if last = must(f, err); last.Seq == 2 {
			break
		}
	}
	func() {
		defer func() { _ = recover() }()
		for _, err := range sub.Frames(r.ctx) {
			check(err)
			panic("in the body")
		}
	}()
	kept := r.take(sub, 4, 0)
	if last.Release(); last.View() != nil { // which must not release its successor
		t.Error("a released frame has a view")
	}
	wantErr(t, errOf(sub.Next(r.ctx)), ErrLimit, "1 frames are unreleased")
	kept.Release()
	r.take(sub, 5, 0)
}

func TestCloseWhileRanging(t *testing.T) {
	r := newRig(t, Config{})
	sub := r.subscribe(DropOldest(2))
	r.publish(1, 2)
	var (
		view []byte
		last error
	)
	for f, err := range sub.Frames(r.ctx) {
		if last = err; err == nil {
			check(sub.Close())
			r.publish(3, 50)
			check(intact(f))
			view = f.View()
		}
	}
	wantErr(t, last, ErrClosed, "")
	r.awaitSubscribers(0)
	if bytes.Count(view, []byte{0}) != 5000 {
		t.Error("a view that was kept too long should show zeros")
	}
}

func TestAWaitForAFrameEnds(t *testing.T) {
	r := newRig(t, Config{})
	wait := func(sub *Subscriber[stamp], end func() error) error {
		ended := make(chan error)
		go func() { ended <- errOf(sub.Next(r.ctx)) }()
		r.until("it waits", func() bool { return len(sub.s.turn) == 1 })
		check(end())
		return <-ended
	}
	sub := r.subscribe(Newest())
	brief, cancel := context.WithTimeout(r.ctx, time.Millisecond)
	defer cancel()
	wantErr(t, errOf(sub.Next(brief)), context.DeadlineExceeded, "")
	wantErr(t, wait(sub, sub.Close), ErrClosed, "")
	proc := r.Connect()
	wantErr(t, wait(r.subscribeOn(proc, Newest()), proc.Close), binder.ErrClosed, "")
	wantErr(t, errOf(Subscribe[stamp](brief, r.Process(), "absent", Newest())), context.DeadlineExceeded, "")
	wantErr(t, r.pub.AwaitSubscribers(brief, 8), context.DeadlineExceeded, "of 8 have come")
}

func TestAPublisherEndsWithItsProcess(t *testing.T) {
	r := newRig(t, Config{})
	proc := r.pub.p.proc
	wantErr(t, errOf(NewPublisher[stamp](r.ctx, proc, name, Config{})), servicemanager.ErrNameTaken, "")
	sub := r.subscribeOn(proc, Newest()) // by a plain function call
	r.publish(1, 1)
	r.take(sub, 1, 0)
	check(proc.Close())
	wantErr(t, r.pub.AwaitSubscribers(r.ctx, 2), ErrClosed, "")
}

func TestBadConfigs(t *testing.T) {
	for words, config := range map[string]Config{
		"MaxSize is -1":                       {MaxSize: -1},
		"Subscribers is 1025":                 {Subscribers: 1025},
		"PerProcess is 9, permitted 1 to 8":   {PerProcess: 9},
		"Queue is 257":                        {Queue: 257},
		"History is 3, permitted 0 to 2":      {Queue: 2, History: 3},
		"Held is 65":                          {Held: 65},
		"Borrowed is -2":                      {Borrowed: -2},
		"Borrowed is 4106, permitted 1 to 40": {Subscribers: 1024, Held: 4},
	} {
		wantErr(t, config.complete(), ErrLimit, words)
	}
}

func TestPaddingIsNotPublished(t *testing.T) {
	type padded struct {
		A int8
		B int16
		C int8
	}
	r := bareRig(t)
	pub := must(NewPublisher[padded](r.ctx, r.Process(), name, Config{}))
	defer pub.Close()
	defer must(Subscribe[padded](r.ctx, r.Process(), name, Newest())).Close() // so that the buffer stays
	b := must(pub.Borrow(0))
	_, _, shared := split(b.buffer.Memory, 6)
	if check(pub.p.publish(r.ctx, b, []byte{9, 9, 9, 9, 9, 9})); !bytes.Equal(shared, []byte{9, 0, 9, 9, 9, 0}) {
		t.Errorf("the header is %v", shared)
	}
}

func TestHeaderTypes(t *testing.T) {
	type flagged struct {
		Rate  float32
		Flags [2]struct {
			N  int8
			On bool
		}
	}
	h := must(headerTypeOf[flagged]())
	got := bytes.Repeat([]byte{9}, 8)
	if h.clean(got); h.signature != "struct{Rate float32; Flags [2]struct{N int8; On bool}}" ||
		!bytes.Equal(got, []byte{9, 9, 9, 9, 9, 1, 9, 1}) {
		t.Errorf("%s reads as %v", h.signature, got)
	}
	wantErr(t, errOf(headerTypeOf[struct{ Name string }]()), nil, "field Name: string cannot be shared")
	wantErr(t, errOf(headerTypeOf[struct{ At time.Time }]()), nil, "field At: field loc")
	wantErr(t, errOf(headerTypeOf[[2]*int]()), nil, "*int cannot be shared")
	wantErr(t, errOf(headerTypeOf[any]()), nil, "cannot be shared")
	wantErr(t, errOf(headerTypeOf[[1025]byte]()), ErrLimit, "is 1025, permitted 0 to 1024")
}
