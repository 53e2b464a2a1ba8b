package conformance_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"go.uber.org/goleak"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/aidl/internal/conformance/newer"
	"github.com/gobinder/gobinder/aidl/internal/conformance/older"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

// services are served under their names by a child process of the same name.
var services = map[string]func() *binder.Object{
	"calculator": func() *binder.Object { return c.NewCalculatorStub(calculator{}) },
	"mirror":     func() *binder.Object { return c.NewMirrorStub(mirror{}) },
	"files":      func() *binder.Object { return c.NewFilesStub(files{}) },
	"blobs":      func() *binder.Object { return c.NewBlobsStub(new(blobs)) },
	"guarded":    func() *binder.Object { return c.NewGuardedStub(guarded{}) },
	"logbook":    func() *binder.Object { return c.NewLogbookStub(logbook{}) },
	"older":      func() *binder.Object { return older.NewShopStub(olderShop{}) },
	"newer":      func() *binder.Object { return newer.NewShopStub(newerShop{}) },
	"both":       newGeneratedAndRaw,
}

func TestMain(m *testing.M) {
	for name, create := range services {
		bindertest.Register(name, func(ctx context.Context, self *bindertest.Self) error {
			return self.Serve(ctx, name, create())
		})
	}
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

// remotely runs test against a service in another process, on each route and over RPC Binder.
func remotely(t *testing.T, name string, test func(*testing.T, *binder.Object), opts ...bindertest.Option) {
	overRPC(t, name, test)
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, append(opts, route)...)
		sys.Start(name)
		test(t, sys.Service(name))
	})
}

// everywhere is remotely, and once more with the service in this process.
func everywhere(t *testing.T, name string, test func(*testing.T, *binder.Object)) {
	t.Run("local", func(t *testing.T) { test(t, services[name]()) })
	remotely(t, name, test)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got error %v, want %v", err, target)
	}
}

// failures pairs what Fail returns with what its caller must see.
var failures = []struct{ returned, seen error }{
	{errors.New("plain"), binder.ErrIllegalState},
	{fmt.Errorf("%w: too small", binder.ErrIllegalArgument), binder.ErrIllegalArgument},
	{binder.ServiceError(7, "seven"), binder.ErrServiceSpecific},
	{parcel.ErrMalformed, binder.ErrBadParcelable},
	{parcel.ErrUnexpectedNull, binder.ErrNullPointer},
	{c.UnimplementedCalculator{}.Fail(context.Background(), 0), binder.ErrUnknownTransaction},
}

type calculator struct{}

func (calculator) Add(_ context.Context, a int32, b int64) (int64, error) { return int64(a) + b, nil }

func (calculator) Fail(_ context.Context, number int32) error { return failures[number].returned }

func (calculator) AddAndTell(ctx context.Context, a int32, b int64, listener c.CalculatorProxy) error {
	_, err := listener.Add(ctx, 0, int64(a)+b)
	return err
}

type mirror struct{ c.UnimplementedMirror }

func (mirror) Echo(_ context.Context, s c.Sample) (c.Sample, error) { return s, nil }

func (mirror) Shift(_ context.Context, given c.SampleChoice, kept *c.SampleChoice, counted *[]int32,
	fresh *c.SampleLabelled[int32],
) (c.SampleChoice, error) {
	given, *kept = *kept, given
	for i := range *counted {
		(*counted)[i] += int32(i)
	}
	fresh.Label += "!"
	return given, nil
}

func (mirror) Calculator(_ context.Context, preferred c.CalculatorProxy) (c.CalculatorProxy, error) {
	return preferred, nil
}

type files struct{}

func (files) Greet(_ context.Context, to *os.File) error {
	_, err := to.WriteString("hello")
	return errors.Join(err, to.Close())
}

func (files) Open(_ context.Context, reader **os.File) (c.FilesPipes, error) {
	r, w, err := os.Pipe()
	*reader = r
	return c.FilesPipes{Writers: []*os.File{w}}, err
}

type guarded struct{}

func (guarded) Look(context.Context) error  { return nil }
func (guarded) Edit(context.Context) error  { return nil }
func (guarded) Peek(context.Context) error  { return nil }
func (guarded) Erase(context.Context) error { return nil }
