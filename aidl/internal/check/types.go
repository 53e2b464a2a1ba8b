package check

import (
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// builtins holds the language's own types, under their simple and their Java names.
var builtins = map[string]schema.Kind{
	"boolean": schema.Boolean, "byte": schema.Byte, "char": schema.Char, "int": schema.Int,
	"long": schema.Long, "float": schema.Float, "double": schema.Double,

	"String": schema.String, "java.lang.String": schema.String,
	"CharSequence": schema.CharSequence, "java.lang.CharSequence": schema.CharSequence,
	"List": schema.List, "java.util.List": schema.List,
	"Map": schema.Map, "java.util.Map": schema.Map,
	"IBinder": schema.Binder, "android.os.IBinder": schema.Binder,
	"FileDescriptor": schema.FileDescriptor, "java.io.FileDescriptor": schema.FileDescriptor,
	"ParcelFileDescriptor": schema.ParcelFileDescriptor, "android.os.ParcelFileDescriptor": schema.ParcelFileDescriptor,
	"ParcelableHolder": schema.Holder, "android.os.ParcelableHolder": schema.Holder,
	"Bundle": schema.Bundle, "android.os.Bundle": schema.Bundle,
	"PersistableBundle": schema.PersistableBundle, "android.os.PersistableBundle": schema.PersistableBundle,
}

// resolve returns the type of a value, or nil after a mistake. The annotations are those of the
// member that has the type.
func (c *checker) resolve(s *symbol, t *syntax.Type, annotations []*syntax.Annotation) *model.Type {
	c.checkAnnotations(t.Annotations, onValue)
	out := c.resolveName(s, t)
	if out == nil || !c.applyArgs(s, t, out) {
		return nil
	}
	for _, dim := range slices.Backward(t.Dims) {
		if !c.checkElem(t, out) {
			return nil
		}
		out = &model.Type{Kind: schema.Array, Elem: out}
		if dim != nil && !c.applySize(s, dim, out) {
			return nil
		}
	}
	if a := annotation(slices.Concat(annotations, t.Annotations), "nullable"); a != nil {
		// A FileDescriptor has no null form, but a file that asks for one is still usable.
		if !canBeNull(out) && out.Kind != schema.FileDescriptor {
			c.diags.Add(a.Name.Pos, "%s cannot be @nullable", out)
		}
		makeNullable(out)
	}
	return out
}

func (c *checker) resolveName(s *symbol, t *syntax.Type) *model.Type {
	name := t.Name.Text
	if name == "void" {
		c.diags.Add(t.Name.Pos, "void can only be a method's result")
		return nil
	}
	if s.typeParams[name] {
		c.diags.Add(t.Name.Pos, "type parameter %s has no form in a parcel, so it can only be a type argument", name)
		return nil
	}
	found, qualified := c.lookup(s, name)
	// Android's own tree declares "parcelable Bundle;", which is still the built-in one.
	if kind, ok := builtins[qualified]; ok && (found == nil || found.Kind == schema.Opaque) {
		return &model.Type{Kind: kind}
	}
	if found == nil || found.Undeclared {
		if extension := c.extension(s, qualified); extension != nil {
			return extension
		}
	}
	if found == nil || found.Undeclared {
		found = c.undeclared(s, t.Name, qualified)
	}
	if found == nil {
		return nil
	}
	if found.Kind == schema.Opaque {
		c.bind(s, found, t.Name)
	}
	if b := found.Binding; b != nil {
		if b.Kind == schema.Time || b.Kind == schema.Duration {
			return &model.Type{Kind: b.Kind}
		}
		return &model.Type{Kind: b.Kind, Decl: found.Decl}
	}
	return &model.Type{Kind: found.Kind, Decl: found.Decl}
}

// applyArgs gives out the type arguments of t.
func (c *checker) applyArgs(s *symbol, t *syntax.Type, out *model.Type) bool {
	want := 0
	switch {
	case out.Kind == schema.List && t.Args != nil:
		want = 1
	case out.Key != nil:
		if out.Elem == nil && t.Args != nil {
			want = 1
		}
	case out.Kind == schema.Map && t.Args != nil:
		want = 2
	case out.Kind == schema.Opaque, out.Kind == schema.Binary:
		want = len(t.Args) // only its Go type knows
	case out.Decl != nil:
		want = len(out.Decl.TypeParams)
	}
	if len(t.Args) != want {
		c.diags.Add(t.Name.Pos, "%s takes %d type arguments, not %d", t.Name.Text, want, len(t.Args))
		return false
	}
	if out.Kind == schema.Map && want > 0 {
		return c.applyMapArgs(s, t, out)
	}
	var args []*model.Type
	for _, arg := range t.Args {
		if out.Decl != nil && s.typeParams[arg.Name.Text] && len(arg.Dims)+len(arg.Args) == 0 {
			args = append(args, &model.Type{Kind: model.TypeParam, Param: arg.Name.Text})
		} else {
			args = append(args, c.resolve(s, arg, nil))
		}
	}
	switch {
	case slices.Contains(args, nil):
		return false
	case out.Decl != nil || want == 0:
		out.Args = args
		return true
	}
	out.Elem = args[want-1]
	return c.checkElem(t, out.Elem)
}

func (c *checker) checkElem(t *syntax.Type, elem *model.Type) bool {
	if elem.Kind == schema.Holder {
		c.diags.Add(t.Name.Pos, "ParcelableHolder can only be a field of a parcelable")
		return false
	}
	depth := 1
	for ; elem.Elem != nil; elem = elem.Elem {
		depth++
	}
	if depth > schema.MaxDepth {
		c.diags.Add(t.Name.Pos, "type nests more than %d deep", schema.MaxDepth)
	}
	return depth <= schema.MaxDepth
}

func (c *checker) applySize(s *symbol, dim *syntax.Expr, array *model.Type) bool {
	v := c.valueOf(s, dim, &model.Type{Kind: schema.Long})
	if v == nil {
		return false
	}
	limit := schema.MaxFixedSize
	for t := array.Elem; t != nil; t = t.Elem {
		limit /= max(t.Size, 1)
	}
	if v.Int < 1 || v.Int > int64(limit) {
		c.diags.Add(dim.Pos, "array size is %d; it must be from 1 to %d", v.Int, limit)
		return false
	}
	array.Size = int(v.Int)
	return true
}

func canBeNull(t *model.Type) bool {
	switch t.Kind {
	case schema.Boolean, schema.Byte, schema.Char, schema.Int, schema.Long, schema.Float, schema.Double,
		schema.Enum, schema.Holder, schema.FileDescriptor, schema.Duration:
		return false
	}
	return unsignedBits[t.Kind] == 0
}

// makeNullable applies @nullable, which on a collection covers its elements too, but not the
// rows of a fixed-size array.
func makeNullable(t *model.Type) {
	t.Nullable = canBeNull(t)
	for t = t.Elem; t != nil; t = t.Elem {
		t.Nullable = t.Nullable || t.Size == 0 && canBeNull(t)
	}
}
