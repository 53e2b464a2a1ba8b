//go:build linux && (amd64 || arm64) && !gobinder_portable

package confine

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// serve answers with a blob of the file and the blob that it is sent, after a call back.
func serve([]string) error {
	ctx := context.Background()
	proc, err := binder.Connect(ctx, binder.WithInvitation(os.NewFile(3, "invitation")))
	if err != nil {
		return err
	}
	slog.Warn("joined", "uid", proc.Identity().UID)
	join := binder.NewObject("test.IJoin", binder.HandlerFunc(func(ctx context.Context, _ uint32, req, reply *parcel.Parcel) error {
		file, given, back := req.ReadFile(), req.ReadBlob(), req.ReadObject().(*binder.Object)
		defer file.Close()
		defer given.Release()
		joined := must(blob.From(append(must(io.ReadAll(io.NewSectionReader(file, 0, 100))), given.View()...)))
		defer joined.Release()
		reply.WriteBlob(joined)
		answer, err := back.Transact(ctx, binder.FirstCall, nil)
		if err == nil {
			answer.Release()
		}
		return err
	}))
	req := proc.ContextManager().NewRequest()
	req.WriteObject(join)
	if err := proc.ContextManager().Send(ctx, binder.FirstCall, req); err != nil {
		return err
	}
	<-proc.Done()
	return nil
}

func TestAConfinedProgramUsesBinder(t *testing.T) {
	needLandlock(t)
	file := must(os.Open(script(t, "")))
	defer file.Close()
	large := bytes.Repeat([]byte("x"), 1<<20)
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys, log := bindertest.New(t, route), discard()
		cmd := self("serve")
		cmd.Env = append(cmd.Env, binder.SocketEnv+"="+sys.Socket())
		tree, err := Start(within(t), cmd, Options{Policy: &Policy{}, Broker: sys.Socket(), Log: log})
		check(t, err)
		defer func() {
			tree.Kill()
			finish(tree)
			want := fmt.Sprintf("a confined program has one connection to its broker, and that has been used uid=%d", os.Geteuid())
			if tail := log.Tail(); len(tail) != 1 || !strings.HasPrefix(tail[0], "WARN again") || !strings.HasSuffix(tail[0], want) {
				t.Errorf("its log is %q", tail)
			}
		}()

		back := binder.NewObject("test.IBack", binder.HandlerFunc(func(ctx context.Context, _ uint32, _, _ *parcel.Parcel) error {
			if who := binder.Caller(ctx); who.PID != tree.PID {
				return fmt.Errorf("the caller is %d, want %d", who.PID, tree.PID)
			}
			return nil
		}))
		join := sys.Service("join")
		for range 10 {
			req, given := join.NewRequest(), must(blob.From(large))
			req.WriteFile(file)
			req.WriteBlob(given)
			req.WriteObject(back)
			reply, err := join.Transact(within(t), binder.FirstCall, req)
			check(t, err)
			joined := reply.ReadBlob()
			if !bytes.Equal(joined.View(), slices.Concat([]byte("#!/bin/sh\n"), large)) {
				t.Error("the answer is wrong")
			}
			given.Release()
			joined.Release()
			reply.Release()
		}
	})
}
