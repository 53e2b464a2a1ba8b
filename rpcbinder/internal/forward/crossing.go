package forward

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	brokerwire "github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/locate"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

const descriptionCode = brokerwire.DescriptionCode

// A crossing is one call on its way through a stand-in: first its request, and then its reply.
type crossing struct {
	*relay
	ctx     context.Context
	code    uint32
	isReply bool
	named   *schema.Interface // by the request's token, if the user has given it
}

// move puts the contents of src into dst, which is empty, in the terms of dst's connection.
func (c *crossing) move(dst, src *parcel.Parcel) error {
	if parcelrefs.Unlisted(src) {
		c.readToken(src)
		if err := c.resolve(src); err != nil {
			return c.refusal(err)
		}
	}
	// From here on only the copy is looked at, since a lane's sender can change what it has sent.
	if parcelrefs.Move(dst, src); dst.Err() != nil {
		return dst.Err()
	}
	c.readToken(dst)
	if _, flat := dst.Flat(); !flat {
		c.exchangeObjects(dst)
		if err := copyPooledBlobs(dst.Contents()); err != nil {
			return c.refusal(err)
		}
	}
	if draft, ok := dst.Memory().(*link.Draft); ok {
		return c.refusal(c.locate(dst, draft))
	}
	return nil
}

func (c *crossing) readToken(req *parcel.Parcel) {
	if !c.isReply && len(c.given) > 0 {
		data, _ := req.Flat()
		c.named = c.given[locate.Token(data)]
	}
}

func (c *crossing) refusal(err error) error {
	switch {
	case err == nil:
		return nil
	case c.isReply:
		return fmt.Errorf("%w: the call has run, but its reply cannot be forwarded: %w", binder.ErrBadParcelable, err)
	}
	return fmt.Errorf("%w: the request cannot be forwarded: %w", binder.ErrBadParcelable, err)
}

func (c *crossing) exchangeObjects(p *parcel.Parcel) {
	var proxies *object.Group
	if to, ok := p.Memory().(object.Bound); ok {
		proxies = to.Proxies()
	}
	objects := p.Contents().Objects
	for i, entry := range objects {
		if o, ok := entry.(*binder.Object); ok {
			objects[i] = c.sendable(o, proxies)
		}
	}
}

// copyPooledBlobs keeps a pool's regions from going further. Their sender reuses them for all that it sends to this
// process, so whoever got one could watch what is meant for the others.
func copyPooledBlobs(c parcel.Contents) error {
	for i := range c.FDs {
		if !blobmem.StartsPooled(c.FDs[i:]) {
			continue
		}
		size, found, err := locate.PooledBlob(c.Data, i)
		if found {
			err = blobmem.Unpool(c.FDs[i:], size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// resolve reads the objects of a parcel that has come in wire version 1, which puts them in its table.
func (c *crossing) resolve(p *parcel.Parcel) error {
	data, _ := p.Flat()
	var offsets []int
	err := c.decide(data, func(l locate.Layout) (err error) {
		offsets, err = locate.Unlisted(data, l)
		return err
	})
	p.Rewind()
	for _, at := range offsets {
		for len(data)-p.Remaining() < at && p.Err() == nil {
			p.ReadInt32()
		}
		p.ReadObject()
	}
	return errors.Join(err, p.Err())
}

// locate tells a parcel for RPC Binder where its objects and descriptors are, and checks that its receiver
// will find no others.
func (c *crossing) locate(p *parcel.Parcel, draft *link.Draft) error {
	contents := p.Contents()
	data, objects, files := contents.Data, len(contents.Objects), len(contents.FDs)
	if files > 0 && !draft.Files {
		return nil // sending it will fail, and say why
	}
	if !parcelrefs.Placed(p) {
		if err := c.decide(data, func(l locate.Layout) error {
			places, err := locate.Indexed(data, objects, files, l)
			if err == nil {
				parcelrefs.SetPlaces(p, places)
			}
			return err
		}); err != nil {
			return err
		}
	}
	switch {
	case draft.Version != wire.Version1:
		return nil
	case objects == 0:
		return c.decide(data, func(l locate.Layout) error { return locate.CheckUnforged(data, nil, l) })
	}
	// An address can form another with the words around it, so this check must wait until they are written.
	places, err := parcelrefs.Places(p)
	l := c.layout(data)
	draft.Vet = func(final []byte) error { return c.refusal(locate.CheckUnforged(final, places, l)) }
	return err
}

// decide runs find with the bytes alone, and if they leave it open, with the method's types.
func (c *crossing) decide(data []byte, find func(locate.Layout) error) error {
	err := find(locate.Layout{})
	if errors.Is(err, parcelrefs.ErrUndecided) {
		err = find(c.layout(data))
	}
	return err
}

func (c *crossing) layout(data []byte) locate.Layout {
	if c.isReply {
		return locate.Reply(data, c.types(), c.code)
	}
	return locate.Request(data, c.types(), c.code)
}

// types returns the call's interface, which has no methods if nothing can be believed about it.
func (c *crossing) types() *schema.Interface {
	in := cmp.Or(c.named, c.described.Load())
	if in != nil {
		return in
	}
	if in = new(schema.Interface); c.isTrusted() {
		// The owner may be a forwarder too. This word, which other objects ignore, has it hold back a stranger's description.
		req := c.target.NewRequest()
		req.WriteBool(true)
		reply, err := c.target.Call(c.ctx, descriptionCode, req, c.flags)
		if err != nil {
			return in // and ask again next time
		}
		defer reply.Release()
		if parsed, err := schema.Parse(reply.ReadString8()); err == nil {
			in = parsed
		}
	}
	c.described.Store(in)
	return in
}
