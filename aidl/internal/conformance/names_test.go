package conformance_test

import (
	"context"
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/binder"
)

func TestAProxysFirstOnewayCallHasItsName(t *testing.T) {
	everywhere(t, "logbook", func(t *testing.T, obj *binder.Object) {
		var name string
		defer obj.Intercept(func(_ context.Context, call *binder.Call, _ func(context.Context) error) error {
			name = call.Interface + "/" + call.Method
			return binder.ErrSecurity
		})()
		wantErr(t, c.AsLogbook(obj).Attach(t.Context(), c.AsLogbook(obj), nil, nil, nil, nil), binder.ErrSecurity)
		if want := "conformance.ILogbook/attach"; name != want {
			t.Errorf("the interceptor saw %q, want %q", name, want)
		}
	})
}
