package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/rpcbinder"
)

// exposeGrace is how long the calls in progress may take once expose is interrupted.
const exposeGrace = 2 * time.Second

// An exposure is a service on an address.
type exposure struct {
	name            string
	address         rpcAddress
	tls             tlsFiles
	lend, allowOpen bool
}

func (o *options) expose() *cobra.Command {
	var e exposure
	cmd := &cobra.Command{
		Use:   "expose NAME ADDRESS",
		Short: "Serve a service over RPC Binder",
		Long: `Serve a service over RPC Binder, until interrupted. ADDRESS is unix:PATH, tls:HOST:PORT or
tcp:HOST:PORT. The service sees each caller as anonymous, with no user and no permission.

Once clients can connect, it prints "listening on" and the address on standard error.`,
		Example: `  binderctl expose books unix:/run/books.sock
  binderctl expose books tls::7000 --tls-cert server.pem --tls-key server.key --tls-peers clients.pem`,
		Args:              needs(2, 2),
		ValidArgsFunction: o.completeService,
		PreRunE: func(cmd *cobra.Command, args []string) error {
			o.patient(cmd, args)
			return e.parse(args)
		},
		RunE: o.run(func(ctx context.Context, s *session, _ []string) error { return e.serve(ctx, s) }),
	}
	e.tls.addFlags(cmd)
	cmd.Flags().BoolVar(&e.lend, "lend-identity", false, "let every client call with your user's identity and permissions")
	cmd.Flags().BoolVar(&e.allowOpen, "allow-unauthenticated", false, "permit an address at which anyone can connect: tcp:, or unix:@NAME")
	return cmd
}

func (e *exposure) parse(args []string) (err error) {
	if e.address, err = e.tls.parse(args[1]); err != nil {
		return err
	}
	e.name = args[0]
	// An abstract socket has no file, and so no permissions.
	if open := e.address.scheme == "tcp" || strings.HasPrefix(e.address.place, "@"); open && !e.allowOpen {
		return fmt.Errorf("anyone who can reach %s could call the service; use tls: or a path, or add --allow-unauthenticated", args[1])
	}
	return nil
}

// root looks the service up anew, so that a client which connects again follows it through a restart.
func (e *exposure) root(ctx context.Context, s *session) (*binder.Object, error) {
	ctx, cancel := context.WithTimeout(ctx, defaultTimeout)
	defer cancel()
	service, err := s.services.Get(ctx, e.name)
	if err != nil {
		return nil, err
	}
	if e.lend {
		return rpcbinder.Forward(service, rpcbinder.LendIdentity()), nil
	}
	return rpcbinder.Forward(service), nil
}

func (e *exposure) serve(ctx context.Context, s *session) error {
	opts, err := e.tls.options(e.address, true)
	if err != nil {
		return err
	}
	root, err := e.root(ctx, s)
	if err != nil {
		return err
	}
	if err := root.Ping(ctx); err != nil { // as every call would, if the broker is too old
		return fmt.Errorf("%s: %w", e.name, err)
	}
	listener, err := listen(e.address)
	if err != nil {
		return err
	}
	defer listener.Close()
	if opts = append(opts, rpcbinder.WithLogger(slog.New(slog.NewTextHandler(s.cmd.ErrOrStderr(), nil)))); e.allowOpen {
		opts = append(opts, rpcbinder.AllowUnauthenticated())
	}
	server := rpcbinder.NewSessionServer(func(*rpcbinder.Session) (*binder.Object, error) { return e.root(ctx, s) }, opts...)
	defer server.Close()
	s.cmd.PrintErrln("listening on", plain.Line(e.address.scheme+":"+listener.Addr().String()))
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), exposeGrace)
	defer cancel()
	_ = server.Shutdown(grace) // what takes longer is cut off
	return nil
}

// listen replaces a socket that a killed process has left behind, and no other file.
func listen(a rpcAddress) (net.Listener, error) {
	listener, err := net.Listen(a.network(), a.place)
	if a.scheme != "unix" || !errors.Is(err, syscall.EADDRINUSE) {
		return listener, err
	}
	if info, statErr := os.Lstat(a.place); statErr != nil || info.Mode().Type() != fs.ModeSocket {
		return nil, err
	}
	conn, dialErr := net.Dial("unix", a.place)
	if dialErr == nil {
		conn.Close()
	}
	if !errors.Is(dialErr, syscall.ECONNREFUSED) || os.Remove(a.place) != nil {
		return nil, err
	}
	return net.Listen("unix", a.place)
}
