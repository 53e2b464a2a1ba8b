package provider

import (
	"context"
	"fmt"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/provider/internal/provideraidl"
)

// An Observer hears of changes until it is closed, or its process is.
type Observer struct {
	client  *Client
	at      location
	changed func(uri string)
	stub    provideraidl.ObserverProxy

	life context.Context // ends with Close
	end  context.CancelFunc
	turn chan struct{} // holds a token while changed runs

	talking sync.Mutex // guards at.provider, and gives Close the last word
}

// Observe has changed called after the data at or below uri has changed, with the URI of what did.
// The calls come one at a time. If they fall behind, several changes merge into one call for a URI
// that covers them all; none is lost. When the authority is published anew, or the broker restarts,
// the observer follows, and changed is called with uri itself.
func (c *Client) Observe(ctx context.Context, uri string, changed func(uri string)) (*Observer, error) {
	at, err := c.locate(ctx, uri)
	if err != nil {
		return nil, err
	}
	o := &Observer{client: c, at: at, changed: changed, turn: make(chan struct{}, 1)}
	o.stub = provideraidl.AsObserver(provideraidl.NewObserverStub(listener{o}, binder.RefuseFiles()))
	o.life, o.end = context.WithCancel(context.Background())
	if err := at.provider.Observe(ctx, at.path, o.stub); err != nil {
		o.Close() // the provider may have registered it all the same
		return nil, err
	}
	go o.follow()
	return o, nil
}

// follow moves the observer to each new provider of its authority.
func (o *Observer) follow() {
	name := servicePrefix + o.at.authority
	for service, err := range o.client.services.Watch(o.life, name) {
		if err != nil || !service.Running {
			continue
		}
		object, err := o.client.services.Check(o.life, name)
		if err != nil {
			continue // it has gone again
		}
		switch moved, err := o.moveTo(provideraidl.AsProvider(object)); {
		case err != nil && o.life.Err() == nil && object.IsAlive():
			o.client.proc.Logger().Error("provider: an observer could not follow its provider", "service", name, "error", err)
		case err == nil && moved:
			_ = listener{o}.OnChange(o.life, o.at.path) // fails only after Close
		}
	}
}

func (o *Observer) moveTo(provider provideraidl.ProviderProxy) (moved bool, err error) {
	o.talking.Lock()
	defer o.talking.Unlock()
	if provider == o.at.provider || o.life.Err() != nil {
		return false, nil
	}
	o.at.provider = provider
	return true, provider.Observe(o.life, o.at.path, o.stub)
}

// Close ends the observer. It does not wait for a call of its function, which may call it.
func (o *Observer) Close() {
	o.end()
	o.talking.Lock()
	defer o.talking.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = o.at.provider.Forget(ctx, o.stub) // a provider that did not hear calls in vain
	o.at.provider = provideraidl.ProviderProxy{}
}

// listener is an Observer as the provider calls it.
type listener struct{ *Observer }

func (l listener) OnChange(ctx context.Context, path string) error {
	if err := checkPath(path); err != nil {
		return err
	}
	if !within(path, l.at.path) {
		return fmt.Errorf("%w: %q is not observed", binder.ErrIllegalArgument, path)
	}
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if l.life.Err() == nil {
		l.changed(formatURI(l.at.authority, path))
	}
	return nil
}
