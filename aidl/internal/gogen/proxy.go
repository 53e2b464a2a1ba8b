package gogen

import (
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

func (f *file) proxy(n *declNames, methods []method) {
	f.line("\n// %s calls a [%s] in any process.", n.proxy(), n.typ)
	f.line("// Proxies of one object are equal, and the zero value is null.")
	f.line("type %s struct{ obj *%s }", n.proxy(), f.use("binder.Object"))
	f.line("\nvar _ %s = %s{}", n.typ, n.proxy())
	f.line("\n// %s returns the proxy of obj. If obj is of another interface, each call fails", n.as())
	f.line("// with [binder.ErrWrongInterface].")
	f.line("func %s(obj *binder.Object) %s { return %[2]s{obj} }", n.as(), n.proxy())
	f.line("\n// Object returns the object that p calls, or nil for null.")
	f.line("func (p %s) Object() *binder.Object { return p.obj }", n.proxy())
	for _, m := range methods {
		f.line("")
		if m.answer != "" {
			f.comment(m.Doc)
		} else {
			f.comment(m.goName+" calls ["+n.typ+"."+m.goName+"].", deprecation(m.Doc))
		}
		f.line("func (p %s) %s {", n.proxy(), f.signature(m))
		for i, a := range m.Args {
			if a.Direction != schema.In {
				f.line("if %s == nil {\n%s\n}", m.params[i], f.fail(m, f.errorf("ErrNullPointer", string(a.Direction)+" "+m.argument(a))))
			}
		}
		if f.canCallDirectly(m) {
			f.localCall(n, m)
		}
		f.remoteCall(n, m)
		f.line("}")
	}
}

// descriptions writes the method that schema.Check calls. Its name yields to those from AIDL.
func (f *file) descriptions(n *declNames, methods []method) {
	taken := scope{}
	for _, m := range methods {
		taken[m.goName] = true
	}
	name := taken.claim("InterfaceDescriptions")
	f.line("\n// %s returns the description that p was generated from and the one that its", name)
	f.line("// object publishes. To compare them, pass p to Check of package aidl/schema.")
	f.line("func (p %s) %s(ctx %s) (string, string, error) {", n.proxy(), name, f.use("context.Context"))
	f.line("result, err := p.obj.Description(ctx)\nreturn %s, result, err\n}", n.description())
}

// deprecation returns the paragraph of a comment that deprecates its subject, if there is one.
func deprecation(comment string) string {
	for paragraph := range strings.SplitSeq(godoc(comment), "\n\n") {
		if paragraph = strings.TrimSpace(paragraph); strings.HasPrefix(paragraph, "Deprecated: ") {
			return paragraph
		}
	}
	return ""
}

// canCallDirectly is false where the stub must do its part even for a local object: enforce a
// permission, give each side files and blobs of its own, or refuse a placeholder.
func (f *file) canCallDirectly(m method) bool {
	return m.answer == "" && len(m.Permissions) == 0 && !slices.ContainsFunc(m.Types(), func(t *model.Type) bool {
		return f.files.in(t) || f.blobs.in(t) || f.placeholders.in(t)
	})
}

// requiredObject returns the object in v if t is one that may not be null, and otherwise "".
func requiredObject(v string, t *model.Type) string {
	switch {
	case t == nil || t.Kind != schema.Binder || t.Nullable:
		return ""
	case t.Decl != nil:
		return v + ".Object()"
	}
	return v
}

func (f *file) localCall(n *declNames, m method) {
	// A call that must fail takes the long way, to fail there as any other does.
	conditions := []string{"ok", "ctx.Err() == nil"}
	for i, a := range m.Args {
		if object := requiredObject(m.params[i], a.Type); object != "" {
			conditions = append(conditions, object+" != nil")
		}
	}
	f.line("if stub, ok := p.obj.Handler().(*%s); %s {", n.stub(), chain(conditions, " && "))
	for i, a := range m.Args {
		switch v := "*" + m.params[i]; {
		case a.Direction != schema.Out:
		case !sendsLength(a.Type):
			f.line("%s = %s", v, f.initial(a.Type))
		default:
			f.line("if %s != nil {\n%[1]s = make(%s, len(%[1]s))\n}", v, f.goType(a.Type))
		}
	}
	call := "stub.impl." + m.goName + "(" + strings.Join(append([]string{"ctx"}, m.params...), ", ") + ")"
	if m.Result == nil {
		f.line("return binder.LocalError(%s)\n}", call)
		return
	}
	f.line("result, err := %s", call)
	if object := requiredObject("result", m.Result); object != "" {
		f.line("if err == nil && %s == nil {\nerr = %s(%q, %s)\n}",
			object, f.use("fmt.Errorf"), "%w: "+m.result()+" is required", f.use("parcel.ErrUnexpectedNull"))
	}
	f.line("if err != nil {\n%s\n}\nreturn result, nil\n}", f.fail(m, "binder.LocalError(err)"))
}

func (f *file) remoteCall(n *declNames, m method) {
	f.line("req := p.obj.NewRequest()\nreq.WriteInterfaceToken(%s)", n.descriptor())
	f.oneway = m.Oneway
	defer func() { f.oneway = false }()
	var outs []string
	for i, a := range m.Args {
		v := m.params[i]
		f.subject = m.argument(a)
		if a.Direction != schema.In {
			v = "*" + v
			outs = append(outs, f.readInto("reply", v, a.Type))
		}
		switch {
		case a.Direction != schema.Out:
			f.code(f.write("req", v, a.Type))
		case sendsLength(a.Type) && a.Type.Nullable:
			f.code(f.call("WriteOutLength", "req", v))
		case sendsLength(a.Type):
			f.code(f.call("WriteOutLength", "req", f.call("OrEmpty", v)))
		}
	}
	if m.Oneway {
		f.line("return p.obj.Send(ctx, %s, req)", m.code())
		return
	}
	f.line("reply, err := p.obj.Transact(ctx, %s, req)\nif err != nil {\n%s\n}\ndefer reply.Release()", m.code(), f.fail(m, "err"))
	if m.Result == nil && outs == nil {
		f.line("return binder.ReadStatus(reply)")
		return
	}
	f.line("if err := binder.ReadStatus(reply); err != nil {\n%s\n}", f.fail(m, "err"))
	if m.Result != nil {
		f.subject = m.result()
		f.code(f.declareRead("reply", "result", m.Result))
	}
	f.code(strings.Join(outs, "\n"))
	if m.Result == nil {
		f.line("return binder.LocalError(reply.Err())")
		return
	}
	f.line("if err := reply.Err(); err != nil {")
	f.code(f.files.free("result", m.Result))
	f.code(f.blobs.free("result", m.Result))
	f.line("%s\n}\nreturn result, nil", f.fail(m, "binder.LocalError(err)"))
}
