package conformance_test

import (
	"context"
	"maps"
	"math"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
)

type logbook struct{}

func (logbook) Echo(_ context.Context, e c.LogbookEntry) (c.LogbookEntry, error) { return e, nil }

func (logbook) Postpone(_ context.Context, at *time.Time, by time.Duration, id uint64, host netip.Addr,
	hosts *map[uint64]netip.Addr,
) (time.Duration, error) {
	*at, *hosts = at.Add(by), map[uint64]netip.Addr{id: host}
	return -by, nil
}

func (logbook) Attach(context.Context, c.LogbookProxy, []*binder.Object, map[int32]*os.File, []*blob.Blob, *binder.Object) error {
	return nil
}

func TestGoTypesArrive(t *testing.T) {
	everywhere(t, "logbook", func(t *testing.T, obj *binder.Object) {
		book, host := c.AsLogbook(obj), netip.MustParseAddr("fe80::1%eth0")
		must(t, schema.Check(t.Context(), book))
		at := time.Date(9999, 1, 31, 9, 0, 0, 1, time.UTC)
		want := c.LogbookEntry{
			Small: math.MaxUint8, Port: math.MaxUint16, Mask: math.MaxUint32, IDs: []uint64{0, math.MaxUint64},
			Until: &at, Laps: []time.Duration{math.MinInt64, 1}, Names: map[int32]string{-1: "a", 1: ""},
			Seen: map[c.LogbookLevel][]time.Time{c.LogbookLevelHigh: {at, {}}}, Hosts: []netip.Addr{host, {}},
		}
		if got, err := book.Echo(t.Context(), want); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v, want %+v", got, err, want)
		}

		when := time.Date(1960, 1, 1, 0, 0, 0, 5, time.FixedZone("", -90*60))
		var hosts map[uint64]netip.Addr
		back, err := book.Postpone(t.Context(), &when, time.Hour, 1<<63, host, &hosts)
		must(t, err)
		if back != -time.Hour || when.Format(time.RFC3339Nano) != "1960-01-01T01:00:00.000000005-01:30" ||
			!maps.Equal(hosts, map[uint64]netip.Addr{1 << 63: host}) {
			t.Errorf("got %v, %v and %v", back, when, hosts)
		}
	})
}

func TestOnewayCallerIsToldOfNil(t *testing.T) {
	everywhere(t, "logbook", func(t *testing.T, obj *binder.Object) {
		ctx, book := t.Context(), c.AsLogbook(obj)
		for name, err := range map[string]error{
			"next":   book.Attach(ctx, c.LogbookProxy{}, nil, nil, nil, nil),
			"tokens": book.Attach(ctx, book, []*binder.Object{obj, nil}, nil, nil, nil),
			"files":  book.Attach(ctx, book, nil, map[int32]*os.File{1: nil}, nil, nil),
			"pages":  book.Attach(ctx, book, nil, nil, []*blob.Blob{nil}, nil),
		} {
			wantErr(t, err, binder.ErrNullPointer)
			if err != nil && !strings.Contains(err.Error(), "argument "+name+" of ILogbook.attach") {
				t.Errorf("%q does not name %s", err, name)
			}
		}
		must(t, book.Attach(ctx, book, nil, nil, nil, nil))
	})
}
