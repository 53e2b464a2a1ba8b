package diary

import (
	"context"
	"errors"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

type server struct{ UnimplementedDiary }

func (server) Echo(_ context.Context, e DiaryEntry) (DiaryEntry, error) { return e, nil }
func (server) Next(context.Context) (DiaryProxy, error)                 { return DiaryProxy{}, nil }

// marshalled hides the stub from the proxy, which would call it directly.
func marshalled() DiaryProxy {
	return AsDiary(binder.NewObject(DiaryDescriptor, struct{ binder.Handler }{NewDiaryStub(server{}).Handler()}))
}

func TestValuesSurvive(t *testing.T) {
	at := time.Date(2030, 1, 31, 9, 0, 0, 1, time.UTC)
	e := NewDiaryEntry()
	if e.Wait != 1500*time.Millisecond || e.ID != 1<<63|1 || DiaryAll != 1<<32-1 || DiaryMarks[1] != 255 {
		t.Errorf("the defaults are %+v", e)
	}
	e.At, e.Stamp, e.Levels, e.Laps, e.Word = at, at, []uint8{200}, []time.Duration{-1}, Word{"w"}
	e.Counts, e.Moods = map[int32]int64{-1: 2}, map[DiaryMood][]time.Time{DiaryMoodSad: {at}}
	e.Extras, e.Flags, e.Either = map[int32]any{1: "x"}, map[int32]bool{2: true}, NewDiaryEitherAt(at)
	e.Hosts, e.Link, e.Tags = []netip.Addr{netip.IPv6Loopback()}, &url.URL{Path: "p"}, []*string{nil, new("t")}
	if got, err := marshalled().Echo(t.Context(), e); err != nil || !reflect.DeepEqual(got, e) {
		t.Errorf("got %+v, %v, want %+v", got, err, e)
	}
	if err := schema.Check(t.Context(), AsDiary(NewDiaryStub(server{}))); err != nil {
		t.Error(err)
	}
}

func TestNilIsNamed(t *testing.T) {
	ctx := t.Context()
	for _, p := range []DiaryProxy{marshalled(), AsDiary(NewDiaryStub(server{}))} {
		want := func(_ any, err error) func(string) {
			return func(name string) {
				if !errors.Is(err, binder.ErrNullPointer) || !strings.Contains(err.Error(), name) {
					t.Errorf("got %v, want a null pointer in %s", err, name)
				}
			}
		}
		want(p.Link(ctx, nil, nil, nil))("argument token of IDiary.link")
		want(p.Link(ctx, p.Object(), []DiaryWatch{{}}, nil))("field diary of IDiary.Watch")
		want(p.Link(ctx, p.Object(), nil, []*os.File{nil}))("element of argument files of IDiary.link")
		want(p.Shift(ctx, nil, 0, nil, nil))("argument time of IDiary.shift")
		want(p.Next(ctx))("result of IDiary.next")
		if _, err := p.Next(ctx); !errors.Is(err, parcel.ErrUnexpectedNull) {
			t.Errorf("%v does not match ErrUnexpectedNull", err)
		}
	}
}
