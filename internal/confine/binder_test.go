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
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/parcel"
)

// serve answers with a blob of the file and the blob that it is sent, after a call back.
func serve([]string) error {
	ctx := context.Background()
	proc, err := binder.Connect(ctx, lent.WithInvitation[binder.Option](os.NewFile(3, "invitation")))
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
	for _, lanes := range []driver.Lanes{{Disabled: true}, {After: 1, Idle: time.Hour}} {
		broker := must(driver.New(driver.Config{Lanes: lanes}))
		defer broker.Close()
		ours, theirs := must(lent.Invite(t.Context(), broker, identity.Own())), must(lent.Invite(t.Context(), broker, identity.Own()))
		defer ours.Close()
		defer theirs.Close()
		proc := must(binder.Connect(within(t), lent.WithInvitation[binder.Option](ours)))
		defer proc.Close()
		joins := make(chan *binder.Object, 1)
		check(t, proc.BecomeContextManager(within(t), binder.NewObject("test.IHost", binder.HandlerFunc(func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
			joins <- req.ReadObject().(*binder.Object)
			return nil
		}))))

		cmd, log := self("serve"), discard()
		cmd.ExtraFiles = []*os.File{theirs}
		tree, err := Start(within(t), cmd, Options{Policy: &Policy{}, Log: log})
		check(t, err)
		defer func() {
			tree.Kill()
			finish(tree)
			if want := fmt.Sprint("WARN joined uid=", os.Geteuid()); !slices.Equal(log.Tail(), []string{want}) {
				t.Errorf("its log is %q, want %q", log.Tail(), want)
			}
		}()
		var join *binder.Object
		select {
		case join = <-joins:
		case end := <-tree.Exits():
			t.Fatal(end)
		}

		back := binder.NewObject("test.IBack", binder.HandlerFunc(func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error { return nil }))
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
	}
}
