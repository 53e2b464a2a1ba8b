package conformance_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/aidl/internal/conformance/newer"
	"github.com/gobinder/gobinder/aidl/internal/conformance/older"
	"github.com/gobinder/gobinder/binder"
)

type olderShop struct{}

func (olderShop) Confirm(_ context.Context, orders []older.ShopOrder, copies int32) ([]older.ShopOrder, error) {
	return slices.Repeat(orders, int(copies)), nil
}

func (olderShop) Pay(context.Context, older.ShopPayment) error { return nil }

type newerShop struct{ newer.UnimplementedShop }

func (newerShop) Confirm(_ context.Context, orders []newer.ShopOrder, copies int32) ([]newer.ShopOrder, error) {
	for i, o := range orders {
		orders[i].Item, orders[i].Size = fmt.Sprintf("%d %s", o.Quantity, o.Item), o.Size+1
		orders[i].Customer = services["calculator"]()
	}
	return slices.Repeat(orders, int(copies)), nil
}

type versioned interface {
	InterfaceVersion(context.Context) (int32, error)
	InterfaceHash(context.Context) (string, error)
}

func wantVersion(t *testing.T, p versioned, wantVersion int32, wantHash string) {
	t.Helper()
	version, err := p.InterfaceVersion(t.Context())
	must(t, err)
	hash, err := p.InterfaceHash(t.Context())
	if version != wantVersion || hash != wantHash {
		t.Errorf("the server reports %d, %q (%v)", version, hash, err)
	}
}

func TestNewerClientOlderServer(t *testing.T) {
	everywhere(t, "older", func(t *testing.T, obj *binder.Object) {
		shop := newer.AsShop(obj)
		wantVersion(t, shop, 1, "first")
		got, err := shop.Confirm(t.Context(), []newer.ShopOrder{{Item: "tea", Size: newer.ShopSizeHuge, Quantity: 5, Customer: obj}}, 2)
		must(t, err)
		want := newer.ShopOrder{Item: "tea", Size: newer.ShopSizeHuge, Quantity: 1}
		if !slices.Equal(got, []newer.ShopOrder{want, want}) {
			t.Errorf("got %+v, want twice %+v", got, want)
		}
		must(t, shop.Pay(t.Context(), newer.NewShopPaymentCash(3)))
		wantErr(t, shop.Pay(t.Context(), newer.NewShopPaymentCard("1234")), binder.ErrBadParcelable)
		wantErr(t, shop.Refund(t.Context(), "tea"), binder.ErrUnknownTransaction)
	})
}

func TestOlderClientNewerServer(t *testing.T) {
	everywhere(t, "newer", func(t *testing.T, obj *binder.Object) {
		shop := older.AsShop(obj)
		wantVersion(t, shop, 2, "second")
		got, err := shop.Confirm(t.Context(), []older.ShopOrder{{Item: "tea"}, {Item: "jam", Size: older.ShopSizeLarge}}, 1)
		must(t, err)
		if got, want := fmt.Sprint(got), "[{1 tea LARGE} {1 jam ShopSize(2)}]"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
