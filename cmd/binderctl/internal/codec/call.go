package codec

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// Finder returns the service that has a name, for an argument that is an object.
type Finder func(ctx context.Context, name string) (*binder.Object, error)

// Reply is what a method gave back, as JSON.
type Reply struct {
	Result json.RawMessage            `json:"result,omitempty"`
	Out    map[string]json.RawMessage `json:"out,omitempty"`
}

// Call calls the named method of obj, whose interface is in.
func Call(ctx context.Context, obj *binder.Object, in *schema.Interface, method string, args Arguments, find Finder) (Reply, error) {
	i := slices.IndexFunc(in.Methods, func(m schema.Method) bool { return m.Name == method })
	if i < 0 {
		return Reply{}, fmt.Errorf("%s has no method %q; its methods are %s",
			in.Name, method, choices(in.Methods, func(m schema.Method) string { return m.Name }))
	}
	m := in.Methods[i]
	req := obj.NewRequest()
	req.WriteInterfaceToken(in.Descriptor)
	enc := encoder{ctx: ctx, p: req, types: in.Types, find: find}
	if err := enc.request(m, args); err != nil {
		req.Release()
		return Reply{}, fmt.Errorf("%w (in %s)", err, m)
	}
	if m.Oneway {
		return Reply{}, obj.Send(ctx, m.Code, req)
	}
	p, err := obj.Transact(ctx, m.Code, req)
	if err != nil {
		return Reply{}, err
	}
	defer p.Release()
	if err := binder.ReadStatus(p); err != nil {
		return Reply{}, err
	}
	dec := decoder{ctx: ctx, p: p, types: in.Types}
	reply, err := dec.reply(m)
	if err != nil {
		return Reply{}, fmt.Errorf("the method ran, but its reply cannot be shown: %w", err)
	}
	return reply, nil
}

func (e *encoder) request(m schema.Method, args Arguments) error {
	inputs := inputsOf(m)
	values, err := args.byName(inputs)
	if err != nil {
		return err
	}
	for _, a := range inputs {
		v, given := values[a.Name]
		switch {
		case !given && !a.Type.Nullable:
			return fmt.Errorf("the argument %s is missing", a.Name)
		case a.Direction == schema.Out:
			err = e.outLength(a.Type, v)
		default:
			err = e.value(a.Type, v)
		}
		if err != nil {
			return inMember(a.Name, err)
		}
	}
	return e.p.Err()
}

func (e *encoder) outLength(t schema.Type, v any) error {
	if v == nil && t.Nullable {
		e.p.WriteNull()
		return nil
	}
	n, err := integerIn(v, 0, parcel.MaxOutLength)
	if err != nil {
		return fmt.Errorf("%w, the length of the out array", err)
	}
	e.p.WriteInt32(int32(n))
	return nil
}

func (d *decoder) reply(m schema.Method) (reply Reply, err error) {
	if m.Result != nil {
		if reply.Result, err = d.document(*m.Result); err != nil {
			return Reply{}, inMember("result", err)
		}
	}
	reply.Out = map[string]json.RawMessage{}
	for _, a := range m.Args {
		if a.Direction == schema.In {
			continue
		}
		if reply.Out[a.Name], err = d.document(a.Type); err != nil {
			return Reply{}, inMember(a.Name, err)
		}
	}
	return reply, nil
}
