package conformance_test

import (
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/aidl/internal/conformance/newer"
	"github.com/gobinder/gobinder/aidl/internal/conformance/older"
	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
)

func TestProxyIsCheckedAgainstItsObject(t *testing.T) {
	for _, name := range []string{"older", "newer"} {
		everywhere(t, name, func(t *testing.T, obj *binder.Object) {
			must(t, schema.Check(t.Context(), older.AsShop(obj)))
			must(t, schema.Check(t.Context(), newer.AsShop(obj)))
			wantErr(t, schema.Check(t.Context(), c.AsMirror(obj)), schema.ErrMismatch)
		})
	}
	wantErr(t, schema.Check(t.Context(), older.ShopProxy{}), binder.ErrNullPointer)
}
