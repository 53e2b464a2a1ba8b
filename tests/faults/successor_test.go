//go:build linux

package faults

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
)

func TestADeadBrokersForkKeepsNoSuccessorOut(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	address := filepath.Join(t.TempDir(), "s")
	child := r.Start("forking host", bindertest.Args(address))
	proc := must(binder.Connect(r.ctx, binder.WithSocket(address)))(t)
	defer proc.Close()
	fork(r.ctx, t, r.get(proc, "forker"))
	child.Kill()

	_, err := binder.Connect(r.ctx, binder.WithSocket(address))
	wantErr(t, err, binder.ErrNoBroker)

	h := must(host.Start(r.ctx, host.Config{Socket: address}))(t)
	defer h.Close()
	check(t, must(h.Connect(r.ctx))(t).Close())
	if _, err := host.Start(r.ctx, host.Config{Socket: address}); !errors.Is(err, host.ErrAlreadyRunning) {
		t.Fatalf("a third broker: %v", err)
	}
}
