package host

import (
	"context"
	"fmt"
	"slices"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent/router"
	"github.com/gobinder/gobinder/servicemanager"
)

// A builtin is a service that every host runs. Whoever may connect may find it.
type builtin struct {
	name          string
	maxParcelSize int
	// start returns the service's object. Whatever it sets going ends with proc.Done.
	start func(proc *binder.Process) *binder.Object
}

// builtins are registered before the first client is let in.
var builtins = []builtin{{router.Name, router.MaxParcelSize, router.New}}

func isBuiltin(name string) bool {
	return slices.ContainsFunc(builtins, func(b builtin) bool { return b.name == name })
}

// startBuiltins gives each its own connection, so that none can starve the service manager.
func (h *Host) startBuiltins(ctx context.Context, address string) error {
	for _, b := range builtins {
		proc, err := h.join(ctx, address, binder.WithMaxParcelSize(b.maxParcelSize))
		if err == nil {
			err = servicemanager.New(proc).Add(ctx, b.name, b.start(proc))
		}
		if err != nil {
			return fmt.Errorf("start %s: %w", b.name, err)
		}
	}
	return nil
}
