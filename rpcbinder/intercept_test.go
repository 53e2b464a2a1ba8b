package rpcbinder

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// reporting returns an interceptor that tells of each call when it ends, and refuses the code 3 in a server.
func reporting(seen chan<- string) binder.Interceptor {
	return func(ctx context.Context, call *binder.Call, next func(context.Context) error) (err error) {
		if err = binder.ErrSecurity; !call.Incoming || call.Code != 3 {
			err = next(ctx)
		}
		seen <- fmt.Sprintf("%s/%s oneway=%v %d>%d failed=%v", call.Interface, call.Method, call.Oneway, call.RequestSize, call.ReplySize, err != nil)
		return err
	}
}

func TestAnObjectsInterceptorsSeeItsCalls(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		made, served := make(chan string, 1), make(chan string, 1)
		root := s.pair(t, object(func(_ context.Context, code uint32, _, reply *parcel.Parcel) error {
			binder.WriteStatus(reply, map[uint32]error{2: binder.ServiceError(7, "")}[code])
			return nil
		}, binder.WithInterceptors(reporting(served)), binder.WithDump(func(context.Context, io.Writer, []string) error { return nil }),
			binder.WithDescription(`{"methods":[{"name":"get","code":1},{"name":"throw","code":2},{"name":"put","code":3}]}`))).Root()
		root.Intercept(reporting(made))
		android := slices.ContainsFunc(androids, func(a setting) bool { return a.name == s.name })
		both := func(method, rest string) {
			t.Helper()
			equal(t, receive(t, served), "test.IAny/"+method+rest)
			if android { // which has no call for a description
				method = ""
			}
			equal(t, receive(t, made), "test.IAny/"+method+rest)
		}
		token := func(p *parcel.Parcel) { p.WriteInterfaceToken("test.IAny") }

		mustTransact(t, root, 1, nil)
		both("get", " oneway=false 0>4 failed=false")
		check(t, root.Send(t.Context(), 1, nil))
		both("get", " oneway=true 0>0 failed=false")
		check(t, root.Send(t.Context(), 3, nil))
		equal(t, receive(t, served), "test.IAny/put oneway=true 0>0 failed=true")
		receive(t, made)
		reply, err := transact(t.Context(), root, 3, token)
		if android { // which gets a handler's error as an exception in the reply
			check(t, err)
			err = binder.ReadStatus(reply)
			reply.Release()
		}
		wantError(t, err, binder.ErrSecurity)
		equal(t, receive(t, served), "test.IAny/put oneway=false 24>0 failed=true")
		equal(t, strings.HasSuffix(receive(t, made), "failed=true"), true)
		wantError(t, binder.ReadStatus(mustTransact(t, root, 2, token)), binder.ErrServiceSpecific)
		both("throw", " oneway=false 24>20 failed=true")

		check(t, root.Ping(t.Context()))
		check(t, root.Dump(t.Context(), io.Discard))
		equal(t, receive(t, served), "test.IAny/@dump oneway=false 4>4 failed=false")
		equal(t, receive(t, made), "test.IAny/@dump oneway=false 4>4 failed=false")
	})
}
