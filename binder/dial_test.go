package binder_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
)

func TestConnectWaitsForTheBrokerAndItsDirectory(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "later")
	path := filepath.Join(dir, "s")
	connect := func(ctx context.Context) error {
		proc, err := binder.Connect(ctx, binder.WithSocket(path), binder.WithWaitForBroker())
		if err != nil {
			return err
		}
		return errors.Join(proc.ContextManager().Ping(ctx), proc.Close())
	}
	connected := async(t, func() error { return connect(t.Context()) })

	impatient, cancel := context.WithTimeout(t.Context(), 5*shortDeadline)
	defer cancel()
	err := connect(impatient)
	wantErr(t, err, context.DeadlineExceeded)
	wantErr(t, err, binder.ErrNoBroker, "the directory "+dir+" does not exist")

	must(t, os.Mkdir(dir, 0o700))
	h, err := host.Start(t.Context(), host.Config{Socket: path})
	must(t, err)
	defer h.Close()
	must(t, connected())
}

func TestWaitingEndsAtARefusal(t *testing.T) {
	path := filepath.Join(shortTempDir(t), "s")
	answered := greetAsAnotherProgram(t, path)
	_, err := binder.Connect(t.Context(), binder.WithSocket(path), binder.WithWaitForBroker())
	wantErr(t, err, binder.ErrRefused)
	must(t, answered())
}

func TestASilentListenerIsNamed(t *testing.T) {
	path := filepath.Join(shortTempDir(t), "s")
	listen(t, path)
	for _, opts := range [][]binder.Option{nil, {binder.WithWaitForBroker()}} {
		ctx, cancel := context.WithTimeout(t.Context(), 5*shortDeadline)
		_, err := binder.Connect(ctx, append(opts, binder.WithSocket(path))...)
		cancel()
		wantErr(t, err, context.DeadlineExceeded, path, "has not answered")
	}
}
