package bindertest_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

// The package's TestMain calls bindertest.Main.
func init() {
	bindertest.Register("serve", func(ctx context.Context, self *bindertest.Self) error {
		return self.Serve(ctx, "name", binder.NewObject("example.IAny", nil))
	})
}

func Example() {
	// In a real test, t is the test's own.
	withTest(func(t testing.TB) {
		sys := bindertest.New(t, bindertest.Lanes)
		child := sys.Start("serve")
		service := sys.Service("name")
		fmt.Println(service.Ping(context.Background()))

		child.Kill()
		fmt.Println(errors.Is(service.Ping(context.Background()), binder.ErrDeadObject))
	})
	// Output:
	// <nil>
	// true
}
