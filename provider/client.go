package provider

import (
	"context"
	"fmt"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/provider/internal/provideraidl"
	"github.com/gobinder/gobinder/servicemanager"
)

// A Client reaches providers by URI, as Android's ContentResolver does. It needs no closing, and its
// methods may be called from any goroutine. An authority that nobody has published gives
// [servicemanager.ErrNotFound], and a missing permission [binder.ErrSecurity].
type Client struct {
	proc     *binder.Process
	services *servicemanager.Client
}

// New returns a client that uses proc's connection.
func New(proc *binder.Process) *Client {
	return &Client{proc: proc, services: servicemanager.New(proc)}
}

// A location is a URI with its provider found.
type location struct {
	provider        provideraidl.ProviderProxy
	authority, path string
}

func (c *Client) locate(ctx context.Context, uri string) (location, error) {
	authority, path, err := parseURI(uri)
	if err != nil {
		return location{}, err
	}
	object, err := c.services.Get(ctx, servicePrefix+authority)
	if err != nil {
		return location{}, fmt.Errorf("provider: find %s: %w", formatURI(authority, ""), err)
	}
	return location{provideraidl.AsProvider(object), authority, path}, nil
}

// Query returns a cursor over the rows at uri that q asks for. The context bounds only this call.
func (c *Client) Query(ctx context.Context, uri string, q Query) (*Cursor, error) {
	at, err := c.locate(ctx, uri)
	if err != nil {
		return nil, err
	}
	answer, err := at.provider.Query(ctx, at.path, q.Columns, q.Where.onWire(), q.OrderBy)
	if err != nil {
		return nil, err
	}
	return newCursor(answer, at.provider)
}

// Insert adds a row at uri, and returns the row's own URI.
func (c *Client) Insert(ctx context.Context, uri string, values Values) (string, error) {
	at, err := c.locate(ctx, uri)
	if err != nil {
		return "", err
	}
	path, err := at.provider.Insert(ctx, at.path, convertMap(values, Value.onWire))
	if err == nil {
		err = checkPath(path)
	}
	if err != nil {
		return "", err
	}
	return formatURI(at.authority, path), nil
}

// Update stores values in the selected rows at uri, and returns how many those were.
func (c *Client) Update(ctx context.Context, uri string, values Values, where Selection) (int64, error) {
	at, err := c.locate(ctx, uri)
	if err != nil {
		return 0, err
	}
	return at.provider.Update(ctx, at.path, convertMap(values, Value.onWire), where.onWire())
}

// Delete removes the selected rows at uri, and returns how many those were.
func (c *Client) Delete(ctx context.Context, uri string, where Selection) (int64, error) {
	at, err := c.locate(ctx, uri)
	if err != nil {
		return 0, err
	}
	return at.provider.Delete(ctx, at.path, where.onWire())
}
