package missing

import (
	"context"
	"errors"
	"testing"

	partial "example.com/m/partial/app"
	whole "example.com/m/whole/app"
	"example.com/m/whole/hooks"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent"
	"github.com/gobinder/gobinder/messenger"
	"github.com/gobinder/gobinder/parcel"
)

func carry(from, to parcel.Parcelable) error {
	var p parcel.Parcel
	from.WriteParcel(&p)
	p.Rewind()
	to.ReadParcel(&p)
	return p.Err()
}

func TestNothingAfterAMissingTypeIsMisread(t *testing.T) {
	for i, c := range [][2]parcel.Parcelable{
		{&whole.JobsJob{Priority: 7}, &partial.JobsJob{}},
		{&partial.JobsJob{Priority: 7}, &whole.JobsJob{}},
		{&whole.JobsBatch{Modes: make([]hooks.Mode, 2)}, &partial.JobsBatch{}},
		{&whole.JobsEither{}, &partial.JobsEither{}},
	} {
		if err := carry(c[0], c[1]); !errors.Is(err, binder.ErrUnsupported) {
			t.Errorf("%d: got %+v, %v", i, c[1], err)
		}
	}
	var tail partial.JobsTail
	if err := carry(&whole.JobsTail{Priority: 7}, &tail); err != nil || tail.Priority != 7 {
		t.Errorf("a null with nothing after it: got %+v, %v", tail, err)
	}
	var batch partial.JobsBatch
	if err := carry(&whole.JobsBatch{Priority: 7}, &batch); err != nil || batch.Priority != 7 {
		t.Errorf("a null array: got %+v, %v", batch, err)
	}
}

type jobs struct{ whole.UnimplementedJobs }

func (jobs) Post(_ context.Context, what intent.Intent, replyTo *messenger.Messenger) error {
	if what.Action != "view" || replyTo == nil || replyTo.Object() == nil {
		return errors.New("an argument was lost")
	}
	return nil
}

func TestCalls(t *testing.T) {
	proxy := partial.AsJobs(whole.NewJobsStub(jobs{}))
	if err := proxy.First(t.Context(), nil, 7); !errors.Is(err, binder.ErrUnsupported) {
		t.Errorf("a null before another argument: %v", err)
	}
	replyTo := messenger.New(func(context.Context, messenger.Message) {})
	if err := proxy.Post(t.Context(), intent.Intent{Action: "view"}, &replyTo); err != nil {
		t.Error(err)
	}
}
