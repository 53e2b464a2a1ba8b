package check

import (
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// maxMethodID leaves the top hundred transaction codes to methods such as getInterfaceVersion.
const maxMethodID = 16777114

func (c *checker) checkInterface(s *symbol) {
	s.Descriptor = s.Name()
	if a := annotation(s.ast.Annotations, "Descriptor"); a != nil {
		s.Descriptor, _ = c.stringParam(s, a, "value")
	}
	permissions := c.permissions(s, s.ast.Annotations)
	var names []syntax.Name
	for _, m := range s.ast.Methods {
		names = append(names, m.Name)
		checked := c.checkMethod(s, m)
		checked.Permissions = slices.Concat(permissions, c.permissions(s, m.Annotations))
		for _, exemption := range []string{"RequiresNoPermission", "PermissionManuallyEnforced"} {
			if a := annotation(m.Annotations, exemption); a != nil && len(checked.Permissions) > 0 {
				c.diags.Add(a.Name.Pos, "@%s contradicts the @EnforcePermission that covers %s", exemption, m.Name.Text)
			}
		}
		s.Methods = append(s.Methods, checked)
	}
	c.unique("method", names)
	c.assignCodes(s)
}

func (c *checker) assignCodes(s *symbol) {
	methods := s.ast.Methods
	explicit := slices.ContainsFunc(methods, func(m *syntax.Method) bool { return m.ID != nil })
	taken := map[int64]string{}
	for i, m := range methods {
		id := int64(i)
		if explicit {
			if m.ID == nil {
				c.diags.Add(m.Name.Pos, "method %s has no id; give one to every method or to none", m.Name.Text)
				continue
			}
			v := c.valueOf(s, m.ID, &model.Type{Kind: schema.Long})
			if v == nil {
				continue
			}
			id = v.Int
			if id < 0 || id > maxMethodID {
				c.diags.Add(m.ID.Pos, "method id is %d; it must be from 0 to %d", id, maxMethodID)
			} else if other, ok := taken[id]; ok {
				c.diags.Add(m.ID.Pos, "method id %d is repeated: %s has it already", id, other)
			}
			taken[id] = m.Name.Text
		}
		s.Methods[i].Code = uint32(id + 1)
	}
}

func (c *checker) checkMethod(s *symbol, m *syntax.Method) *model.Method {
	out := &model.Method{Name: m.Name.Text, Doc: m.Doc, Oneway: m.Oneway || s.ast.Oneway}
	c.checkAnnotations(m.Annotations, onMethod)
	out.KeepsBlobs = annotation(m.Annotations, "KeepsBlobs") != nil
	if r := m.Result; r.Name.Text != "void" || len(r.Dims)+len(r.Args) > 0 {
		if out.Oneway {
			c.diags.Add(r.Name.Pos, "oneway method %s cannot return a result", out.Name)
		}
		out.Result = c.resolveInCall(s, r, m.Annotations)
	}
	var names []syntax.Name
	for _, a := range m.Args {
		names = append(names, a.Name)
		c.checkAnnotations(a.Annotations, onValue)
		if t := c.resolveInCall(s, a.Type, a.Annotations); t != nil {
			out.Args = append(out.Args, &model.Arg{Name: a.Name.Text, Type: t, Direction: c.direction(out, a, t)})
		}
	}
	c.unique("argument", names)
	fills := false
	for i, a := range out.Args {
		// Only a parcelable can be filled, so that settles the kind.
		c.markUnknownNulls(a.Type, i == len(out.Args)-1 || a.Direction != schema.In)
		fills = fills || a.Direction != schema.In
	}
	if out.Result != nil {
		c.markUnknownNulls(out.Result, !fills)
	}
	return out
}

func (c *checker) resolveInCall(s *symbol, t *syntax.Type, annotations []*syntax.Annotation) *model.Type {
	resolved := c.resolve(s, t, annotations)
	if resolved != nil && resolved.Kind == schema.Holder {
		c.diags.Add(t.Name.Pos, "ParcelableHolder can only be a field of a parcelable")
	}
	c.allowNullText(resolved)
	return resolved
}

// direction checks an argument's direction: a type that the callee could fill must state one,
// and any other is always in.
func (c *checker) direction(m *model.Method, a *syntax.Arg, t *model.Type) schema.Direction {
	pos, dir := a.Type.Name.Pos, schema.Direction(a.Direction)
	switch {
	case dir == schema.In:
	case dir == "":
		if c.fillable(t) && !c.isUndeclared(t) && t.Kind != schema.Time && t.Kind != schema.Duration {
			c.diags.Add(pos, "argument %s has no direction: %s must be marked in, out or inout", a.Name.Text, t)
		}
		return schema.In
	case !c.fillable(t):
		c.diags.Add(pos, "argument %s cannot be %s: %s can only be in", a.Name.Text, dir, t)
	case m.Oneway:
		c.diags.Add(pos, "oneway method %s cannot have the %s argument %s", m.Name, dir, a.Name.Text)
	}
	return dir
}

func (c *checker) fillable(t *model.Type) bool {
	switch t.Kind {
	case schema.Parcelable, schema.Union, schema.Opaque, schema.Binary:
		s := c.symbols[t.Decl.Name()]
		return s.Undeclared || annotation(s.ast.Annotations, "JavaOnlyImmutable") == nil
	case schema.Array, schema.List, schema.Map, schema.Bundle, schema.PersistableBundle, schema.ParcelFileDescriptor,
		schema.Time, schema.Duration:
		return true
	}
	return false
}
