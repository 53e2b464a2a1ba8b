package conformance_test

import (
	"context"
	"slices"
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/binder"
)

// The tests of releases run this file on their generated code too, so it uses only what the oldest has.

// noting returns an interceptor that adds each call's name to seen, and refuses one method.
func noting(seen *[]string, refused string) binder.Interceptor {
	return func(ctx context.Context, call *binder.Call, next func(context.Context) error) error {
		if *seen = append(*seen, call.Interface+"/"+call.Method); call.Method == refused {
			return binder.ErrSecurity
		}
		return next(ctx)
	}
}

func useInterceptedCalculator(t *testing.T, obj *binder.Object, seen *[]string) {
	proxy := c.AsCalculator(obj)
	if sum, err := proxy.Add(t.Context(), 1, 2); sum != 3 {
		t.Errorf("1 + 2 = %d, %v", sum, err)
	}
	wantErr(t, proxy.Fail(t.Context(), 2), binder.ErrServiceSpecific)
	wantErr(t, proxy.AddAndTell(t.Context(), 1, 2, c.AsCalculator(c.NewCalculatorStub(calculator{}))), binder.ErrSecurity)
	if want := []string{"conformance.Sums/add", "conformance.Sums/fail", "conformance.Sums/addAndTell"}; !slices.Equal(*seen, want) {
		t.Errorf("the interceptor saw %q, want %q", *seen, want)
	}
}

func TestProxiesGoThroughClientInterceptors(t *testing.T) {
	everywhere(t, "calculator", func(t *testing.T, obj *binder.Object) {
		var seen []string
		obj.Intercept(noting(&seen, "addAndTell"))
		useInterceptedCalculator(t, obj, &seen)
	})
}

func TestALocalProxyTakesNoShortCutPastServerInterceptors(t *testing.T) {
	var seen []string
	useInterceptedCalculator(t, c.NewCalculatorStub(calculator{}, binder.WithInterceptors(noting(&seen, "addAndTell"))), &seen)
}
