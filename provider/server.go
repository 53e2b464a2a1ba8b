package provider

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/callbacks"
	"github.com/gobinder/gobinder/provider/internal/provideraidl"
	"github.com/gobinder/gobinder/servicemanager"
)

// Permissions names what a client must hold. An empty one is open to all who may find the provider.
type Permissions struct {
	Read  string // to query and to observe
	Write string // to insert, update and delete
}

// A Server is a published provider. Its methods may be called from any goroutine.
type Server struct {
	provider    Provider
	permissions Permissions
	services    *servicemanager.Client
	name        string

	life      context.Context
	end       context.CancelFunc
	cursors   cursorCount
	observers callbacks.List[provideraidl.ObserverProxy, *watch]
}

// Publish serves p as content://authority until it is unpublished or proc closes. Its service name
// is "content/" and the authority: the broker's rules for that name say who may publish and find it,
// and can start it on demand.
func Publish(ctx context.Context, proc *binder.Process, authority string, p Provider, need Permissions) (*Server, error) {
	if authority == "" || strings.Contains(authority, "/") {
		return nil, fmt.Errorf("%w: the authority %q is empty or has a slash", binder.ErrIllegalArgument, authority)
	}
	s := &Server{provider: p, permissions: need, services: servicemanager.New(proc), name: servicePrefix + authority}
	if own, _ := s.services.Check(ctx, s.name); own.Handler() != nil { // which Add would replace
		return nil, fmt.Errorf("provider: publish %s: %w by this process", authority, servicemanager.ErrNameTaken)
	}
	s.observers.Backlog = 1 // one flush sends all that is pending
	s.life, s.end = context.WithCancel(context.Background())
	if err := s.services.Add(ctx, s.name, provideraidl.NewProviderStub(service{s}, binder.RefuseFiles())); err != nil {
		s.end()
		return nil, fmt.Errorf("provider: publish %s: %w", authority, err)
	}
	go func() {
		select {
		case <-proc.Done():
			s.end()
		case <-s.life.Done():
		}
		s.observers.Close()
	}()
	return s, nil
}

// Unpublish frees the authority, ends the open cursors and forgets the observers.
func (s *Server) Unpublish(ctx context.Context) error {
	if s.life.Err() != nil {
		return nil
	}
	defer s.end()
	return s.services.Remove(ctx, s.name)
}

// service is a Server as clients call it.
type service struct{ *Server }

func (s service) admit(ctx context.Context, permission, path string) error {
	if s.life.Err() != nil {
		return errUnpublished
	}
	if permission != "" {
		if err := binder.EnforcePermission(ctx, permission); err != nil {
			return err
		}
	}
	return checkPath(path)
}

var errUnpublished = fmt.Errorf("%w: the provider has been unpublished", binder.ErrIllegalState)

func (s service) Query(ctx context.Context, path string, columns []string, where provideraidl.ProviderSelection, orderBy string) (provideraidl.ProviderAnswer, error) {
	selection, err := selectionOf(where)
	err = cmp.Or(s.admit(ctx, s.permissions.Read, path), err,
		atMost("the number of columns", len(columns), maxColumns), atMost("the order's length", len(orderBy), maxText))
	if err != nil {
		return provideraidl.ProviderAnswer{}, err
	}
	return s.answer(ctx, path, Query{Columns: columns, Where: selection, OrderBy: orderBy})
}

func (s service) Insert(ctx context.Context, path string, sent map[string]provideraidl.Value) (string, error) {
	values, err := valuesOf(sent)
	if err = cmp.Or(s.admit(ctx, s.permissions.Write, path), err); err != nil {
		return "", err
	}
	added, err := s.provider.Insert(ctx, path, values)
	if err != nil {
		return "", err
	}
	return added, s.NotifyChange(added)
}

func (s service) Update(ctx context.Context, path string, sent map[string]provideraidl.Value, where provideraidl.ProviderSelection) (int64, error) {
	values, badValues := valuesOf(sent)
	selection, err := selectionOf(where)
	if err = cmp.Or(s.admit(ctx, s.permissions.Write, path), badValues, err); err != nil {
		return 0, err
	}
	n, err := s.provider.Update(ctx, path, values, selection)
	return n, cmp.Or(err, s.changed(path, n))
}

func (s service) Delete(ctx context.Context, path string, where provideraidl.ProviderSelection) (int64, error) {
	selection, err := selectionOf(where)
	if err = cmp.Or(s.admit(ctx, s.permissions.Write, path), err); err != nil {
		return 0, err
	}
	n, err := s.provider.Delete(ctx, path, selection)
	return n, cmp.Or(err, s.changed(path, n))
}

func (s service) changed(path string, rows int64) error {
	if rows == 0 {
		return nil
	}
	return s.NotifyChange(path)
}
