package conformance_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/aidl/internal/conformance/android/content"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
)

func fullSample() c.Sample {
	s := c.NewSample()
	s.Large, s.Text, s.Note, s.Title = -1<<60, "书 😀", new(""), "title"
	s.Choice = c.NewSampleChoiceColors([]c.SampleColor{c.SampleColorBlue, 9})
	s.Labels[1].Label = "second"
	s.Letters, s.Notes = []uint16{'a', 0xffff}, []*string{nil, new("x")}
	s.Choices = []c.SampleChoice{c.NewSampleChoiceText("t"), c.NewSampleChoice()}
	s.Grid, s.Pair = [2][3]byte{{1, 2, 3}, {4, 5, 255}}, &[2]bool{false, true}
	s.Series = map[string][]float64{"a": {1.5}, "b": {}}
	s.Anything, s.Table = []any{int32(1), "two", nil}, map[any]any{int64(1): true}
	s.Extras, s.Saved = parcel.Bundle{"k": []string{"v"}}, &parcel.PersistableBundle{"n": int32(3)}
	return s
}

func TestEveryFamilyOfTypesArrives(t *testing.T) {
	remotely(t, "mirror", func(t *testing.T, obj *binder.Object) {
		want := fullSample()
		want.Next = new(fullSample())
		sent, own := want, c.AsCalculator(services["calculator"]())
		sent.Token, sent.Calculators = obj, []c.CalculatorProxy{own, {}}
		must(t, sent.Extension.Set(&c.SampleLabelled[bool]{Label: "held"}))

		got, err := c.AsMirror(obj).Echo(t.Context(), sent)
		must(t, err)
		var held c.SampleLabelled[bool]
		if _, err := got.Extension.Get(&held); err != nil || held.Label != "held" {
			t.Errorf("the holder has %+v, %v", held, err)
		}
		if got.Token != obj || !slices.Equal(got.Calculators, sent.Calculators) {
			t.Error("objects came back as others")
		}
		got.Extension, got.Token, got.Calculators = parcel.Holder{}, nil, nil
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got\n%+v\nwant\n%+v", got, want)
		}

		got, err = c.AsMirror(obj).Echo(t.Context(), c.Sample{})
		must(t, err)
		if got.Data == nil || got.Series == nil || got.Notes != nil || got.Pair != nil || got.Flag {
			t.Errorf("nil must be null where that is allowed, else empty: %+v", got)
		}
	})
}

func TestDirections(t *testing.T) {
	everywhere(t, "mirror", func(t *testing.T, obj *binder.Object) {
		m := c.AsMirror(obj)
		kept, counted, fresh := c.NewSampleChoiceText("old"), []int32{50, 50, 50}, c.SampleLabelled[int32]{Label: "unsent"}
		was, err := m.Shift(t.Context(), c.NewSampleChoiceNumber(2), &kept, &counted, &fresh)
		must(t, err)
		if got, want := fmt.Sprint(was, kept, counted, fresh), "{text: old} {number: 2} [0 1 2] {none!}"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		_, err = m.Shift(t.Context(), kept, nil, &counted, &fresh)
		wantErr(t, err, binder.ErrNullPointer)
	})
}

type listener struct {
	c.UnimplementedCalculator
	heard chan int64
}

func (l listener) Add(_ context.Context, _ int32, b int64) (int64, error) {
	l.heard <- b
	return 0, nil
}

func TestOnewayAndCallback(t *testing.T) {
	everywhere(t, "calculator", func(t *testing.T, obj *binder.Object) {
		l := listener{heard: make(chan int64, 1)}
		must(t, c.AsCalculator(obj).AddAndTell(t.Context(), 2, 3, c.AsCalculator(c.NewCalculatorStub(l))))
		if sum := <-l.heard; sum != 5 {
			t.Errorf("heard %d, want 5", sum)
		}
	})
}

func TestErrorsAreTheSameEverywhere(t *testing.T) {
	everywhere(t, "calculator", func(t *testing.T, obj *binder.Object) {
		for i, f := range failures {
			wantErr(t, c.AsCalculator(obj).Fail(t.Context(), int32(i)), f.seen)
		}
		wantErr(t, c.AsMirror(obj).Launch(t.Context(), nil), binder.ErrUnknownTransaction)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		wantErr(t, c.AsCalculator(obj).Fail(ended, 0), context.Canceled)
		wantErr(t, c.AsCalculator(nil).Fail(t.Context(), 0), binder.ErrNullPointer)
	})
	everywhere(t, "mirror", func(t *testing.T, obj *binder.Object) {
		_, err := c.AsMirror(obj).Calculator(t.Context(), c.CalculatorProxy{})
		wantErr(t, err, binder.ErrNullPointer)
		wantErr(t, c.AsGuarded(obj).Look(t.Context()), binder.ErrWrongInterface)

		wantErr(t, c.AsMirror(obj).Launch(t.Context(), nil), binder.ErrUnknownTransaction)
		err = c.AsMirror(obj).Launch(t.Context(), &content.Intent{})
		if wantErr(t, err, binder.ErrUnsupported); !strings.Contains(fmt.Sprint(err), "android.content.Intent is a placeholder") {
			t.Errorf("the error does not name the type: %v", err)
		}
	})
}

func TestStubRefusesBadRequests(t *testing.T) {
	remotely(t, "calculator", func(t *testing.T, obj *binder.Object) {
		for _, words := range []int{2, 4} { // add takes three
			req := obj.NewRequest()
			req.WriteInterfaceToken("conformance.Sums")
			for range words {
				req.WriteInt32(1)
			}
			_, err := obj.Transact(t.Context(), addCode, req)
			wantErr(t, err, binder.ErrBadParcelable)
		}
	})
}

// Each read below ends only if every copy of the pipe's write end has been closed.
func TestEachSideOwnsItsFiles(t *testing.T) {
	everywhere(t, "files", func(t *testing.T, obj *binder.Object) {
		var reader *os.File
		pipes, err := c.AsFiles(obj).Open(t.Context(), &reader)
		must(t, err)
		defer reader.Close()
		must(t, c.AsFiles(obj).Greet(t.Context(), pipes.Writers[0]))
		_, err = pipes.Writers[0].WriteString(", again")
		must(t, err)
		pipes.CloseFiles()
		if text, err := io.ReadAll(reader); string(text) != "hello, again" {
			t.Errorf("read %q, %v", text, err)
		}
	})
}

func TestPermissionsAreEnforced(t *testing.T) {
	for granted, want := range map[string]string{
		"read write": "",
		"enter read": "look peek",
		"enter own":  "look erase",

		"enter read write": "look edit peek erase",
	} {
		permissions := map[string]host.Who{}
		for name := range strings.FieldsSeq(granted) {
			permissions[name] = host.Who{Users: []string{"*"}}
		}
		remotely(t, "guarded", func(t *testing.T, obj *binder.Object) {
			g := c.AsGuarded(obj)
			var allowed []string
			for i, call := range []func(context.Context) error{g.Look, g.Edit, g.Peek, g.Erase} {
				if err := call(t.Context()); err != nil {
					wantErr(t, err, binder.ErrSecurity)
				} else {
					allowed = append(allowed, []string{"look", "edit", "peek", "erase"}[i])
				}
			}
			if got := strings.Join(allowed, " "); got != want {
				t.Errorf("with %q the stub allows %q, want %q", granted, got, want)
			}
		}, bindertest.WithConfig(host.Config{Permissions: permissions}))
	}
}

func TestLocalCallIsDirect(t *testing.T) {
	sent := fullSample()
	got, err := c.AsMirror(services["mirror"]()).Echo(t.Context(), sent)
	if err != nil || got.Note != sent.Note {
		t.Errorf("the sample was copied (%v)", err)
	}
	calc := c.AsCalculator(services["calculator"]())
	if n := testing.AllocsPerRun(100, func() { _, _ = calc.Add(t.Context(), 1, 2) }); n != 0 {
		t.Errorf("a local call allocates %v times", n)
	}
}
