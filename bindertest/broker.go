package bindertest

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
)

// brokerChild is the name of the child that SeparateBroker runs.
const brokerChild = "bindertest.broker"

func runBroker(ctx context.Context, self *Self) error {
	text, err := self.Next(ctx)
	if err != nil {
		return err
	}
	var config host.Config
	if err := json.Unmarshal([]byte(text), &config); err != nil {
		return err
	}
	h, err := host.Start(ctx, config)
	if err != nil {
		return err
	}
	self.Ready()
	select {
	case <-ctx.Done():
	case <-h.Done():
	}
	return h.Close()
}

func (s *System) startBroker() {
	s.t.Helper()
	config, err := json.Marshal(s.config)
	if err != nil {
		s.t.Fatalf("bindertest: %v", err)
	}
	s.broker = s.Launch(brokerChild)
	s.broker.Post(string(config))
	s.broker.awaitReady()
}

// Broker returns the broker's current process. It needs [SeparateBroker].
func (s *System) Broker() *Child {
	s.t.Helper()
	if s.broker == nil {
		s.t.Fatal("bindertest: the broker runs inside the test; pass SeparateBroker() to New")
	}
	return s.broker
}

// RestartBroker kills the broker, unless it has ended, and starts a new one on the same socket. The
// connection of [System.Process] is connected to it; others reconnect as they would in production.
// It needs [SeparateBroker].
func (s *System) RestartBroker() {
	s.t.Helper()
	s.Broker().Kill()
	s.startBroker()
	if s.shared == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	// A call on the old connection returns only when the process knows that it is broken.
	_ = s.shared.ContextManager().Ping(ctx)
	if err := s.shared.Reconnect(ctx); err != nil && !errors.Is(err, binder.ErrClosed) {
		s.t.Fatalf("bindertest: reconnect: %v", err)
	}
}
