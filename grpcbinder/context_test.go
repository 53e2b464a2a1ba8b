package grpcbinder

import (
	"context"
	"testing"
)

// Package context panics if a parent's channel is closed while its error is nil.
func TestAContextsChannelAndErrorAgree(t *testing.T) {
	for _, parent := range []context.Context{context.Background(), t.Context()} {
		for _, watched := range []bool{false, true} {
			owner, end := context.WithCancel(t.Context())
			c := &callContext{Context: parent, owner: owner}
			if watched {
				c.Done()
			}
			end()
			for _, ctx := range []context.Context{(*transactContext)(c), c} {
				if <-ctx.Done(); ctx.Err() == nil || context.Cause(ctx) == nil {
					t.Errorf("%T has ended with error %v and cause %v", ctx, ctx.Err(), context.Cause(ctx))
				}
			}
		}
	}
}
