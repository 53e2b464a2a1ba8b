package binder

import (
	"bytes"
	"context"
	"io"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// The codes that every object answers.
const (
	pingCode        = wire.PingCode
	interfaceCode   = wire.InterfaceCode
	dumpCode        = wire.DumpCode
	descriptionCode = wire.DescriptionCode
	weakCode        = wire.WeakCode
	permissionCode  = wire.PermissionCode
)

type dumpFunc = func(ctx context.Context, w io.Writer, args []string) error

// Ping makes a call that does nothing, to see that the object's process answers.
func (o *Object) Ping(ctx context.Context) error {
	reply, err := o.Transact(ctx, pingCode, nil)
	reply.Release()
	return err
}

// Descriptor asks for the name of the object's interface.
func (o *Object) Descriptor(ctx context.Context) (string, error) {
	return ask(ctx, o, interfaceCode, nil, (*parcel.Parcel).ReadString)
}

// Description asks for what [WithDescription] set, which is empty if nothing was.
func (o *Object) Description(ctx context.Context) (string, error) {
	return ask(ctx, o, descriptionCode, nil, (*parcel.Parcel).ReadString8)
}

// Dump asks the object to describe its state, and writes that to w; see [WithDump].
func (o *Object) Dump(ctx context.Context, w io.Writer, args ...string) error {
	req := o.NewRequest()
	req.WriteStrings(parcel.OrEmpty(args))
	text, err := ask(ctx, o, dumpCode, req, (*parcel.Parcel).ReadBytes)
	if err == nil {
		_, err = w.Write(text)
	}
	return err
}

func (l *local) serveBuiltIn(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	switch code {
	case pingCode:
	case interfaceCode:
		reply.WriteString(l.core.Descriptor)
	case descriptionCode:
		reply.WriteString8(l.description)
	case weakCode:
		WriteObject(reply, l.weakCell())
	case dumpCode:
		// Android passes a descriptor to write to, with which a caller could block the handler for ever.
		var text bytes.Buffer
		if args := req.ReadStrings(); l.dump != nil && req.Err() == nil {
			if err := l.dump(ctx, &text, args); err != nil {
				return err
			}
		}
		reply.WriteBytes(text.Bytes())
	case permissionCode:
		var who Identity
		who.ReadParcel(req)
		permission := req.ReadString()
		reply.WriteBool(l.permissions != nil && req.Err() == nil && !who.Anonymous() && l.permissions(who, permission))
	default:
		return unknownCode(code)
	}
	return nil
}
