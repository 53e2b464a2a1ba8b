package gogen

import (
	"fmt"
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
)

func (m method) code() string {
	if m.answer != "" {
		return fmt.Sprintf("%#x", m.Code)
	}
	return fmt.Sprint(m.Code)
}

func (f *file) stub(n *declNames, methods []method) {
	f.line("\n// %s returns an object that serves impl, whose methods may run at the same time.", n.newStub())
	f.line("func %s(impl %s, opts ...binder.ObjectOption) *binder.Object {", n.newStub(), n.typ)
	f.line("opts = append([]binder.ObjectOption{binder.WithDescription(%s)}, opts...)", n.description())
	f.line("return binder.NewObject(%s, &%s{impl}, opts...)\n}", n.descriptor(), n.stub())
	f.line("\ntype %s struct{ impl %s }", n.stub(), n.typ)
	f.line("\nfunc (stub *%s) ServeBinder(ctx %s, code uint32, req, reply *%s) error {",
		n.stub(), f.use("context.Context"), f.use("parcel.Parcel"))
	if len(methods) > 0 {
		f.line("switch code {")
		for _, m := range methods {
			f.line("case %s:\nreturn stub.serve%s(ctx, req, reply)", m.code(), m.goName)
		}
		f.line("}")
	}
	f.line("return binder.ErrUnknownTransaction\n}")
	for _, m := range methods {
		f.line("\nfunc (stub *%s) serve%s(ctx context.Context, req, reply *parcel.Parcel) error {", n.stub(), m.goName)
		f.line("if err := req.EnforceInterface(%s); err != nil {\nreturn err\n}", n.descriptor())
		for _, group := range m.Permissions {
			f.enforce(group)
		}
		f.serve(m, f.readArgs(m))
		f.line("}")
	}
}

// enforce writes the check that the caller holds one of the permissions.
func (f *file) enforce(anyOf []string) {
	last := len(anyOf) - 1
	if last == 0 {
		f.line("if err := binder.EnforcePermission(ctx, %q); err != nil {\nreturn err\n}", anyOf[0])
		return
	}
	f.line("{\nheld, err := binder.CheckPermission(ctx, %q)", anyOf[0])
	for _, name := range anyOf[1:] {
		f.line("if err == nil && !held {\nheld, err = binder.CheckPermission(ctx, %q)\n}", name)
	}
	refusal := f.errorf("ErrSecurity", fmt.Sprintf("the caller holds none of the permissions %q", anyOf))
	f.line("if err != nil {\nreturn err\n}\nif !held {\nreturn %s\n}\n}", refusal)
}

// readArgs writes the decoding of a request, and returns the arguments for the implementation.
func (f *file) readArgs(m method) []string {
	args := []string{"ctx"}
	for i, a := range m.Args {
		name := m.params[i]
		f.subject = m.argument(a)
		switch {
		case a.Direction != schema.Out:
			f.code(f.declareRead("req", name, a.Type))
		case sendsLength(a.Type):
			slice := f.call("ReadOutSlice["+f.elemType(a.Type)+"]", "req")
			if !a.Type.Nullable {
				slice = f.call("RequireSlice", "req", slice)
			}
			f.line("%s := %s", name, slice)
		case f.hasDefaults(a.Type.Embedded()):
			f.line("%s := %s", name, f.initial(a.Type))
		default:
			f.line("var %s %s", name, f.goType(a.Type))
		}
		if a.Direction != schema.In {
			name = "&" + name
		}
		args = append(args, name)
	}
	f.line("if err := req.EnforceConsumed(); err != nil {")
	for i, a := range m.Args {
		if a.Direction != schema.Out {
			f.code(f.files.free(m.params[i], a.Type))
			f.code(f.blobs.free(m.params[i], a.Type))
		}
	}
	f.line("return err\n}")
	for i, a := range m.Args {
		f.releaseAtReturn(m, m.params[i], a.Type)
	}
	return args
}

// serve writes the call of the implementation and the encoding of the reply.
func (f *file) serve(m method, args []string) {
	call := "stub.impl." + m.goName + "(" + strings.Join(args, ", ") + ")"
	switch {
	case m.Oneway:
		f.line("return %s", call)
		return
	case m.answer != "":
		f.line("result := %s", m.answer)
	case m.Result == nil:
		f.line("if err := %s; err != nil {\nreturn err\n}", call)
	default:
		f.line("result, err := %s", call)
		f.releaseAtReturn(m, "result", m.Result)
		f.line("if err != nil {\nreturn err\n}")
	}
	f.line("binder.WriteStatus(reply, nil)")
	// Files are closed only when all is written, as one may be returned twice.
	var closing []string
	if m.Result != nil {
		f.subject = m.result()
		f.code(f.write("reply", "result", m.Result))
		closing = append(closing, f.files.free("result", m.Result))
	}
	for i, a := range m.Args {
		if a.Direction != schema.In {
			f.subject = m.argument(a)
			f.code(f.write("reply", m.params[i], a.Type))
			closing = append(closing, f.files.free(m.params[i], a.Type))
		}
	}
	for _, statements := range closing {
		f.code(statements)
	}
	f.line("return nil")
}
