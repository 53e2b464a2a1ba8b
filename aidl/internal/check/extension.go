package check

import (
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// ownPackage has every extension, under a name that nothing else can claim.
const ownPackage = "gobinder.os"

// An extension is a type that Android's compiler does not know.
type extension struct {
	kind        schema.Kind
	javaPackage string
	key, elem   schema.Kind // of a Map
}

var extensions = map[string]extension{
	"uint8": {kind: schema.Uint8}, "uint16": {kind: schema.Uint16}, "uint32": {kind: schema.Uint32}, "uint64": {kind: schema.Uint64},

	"Blob":     {kind: schema.Blob},
	"Time":     {kind: schema.Time},
	"Instant":  {kind: schema.Time, javaPackage: "java.time"},
	"Duration": {kind: schema.Duration, javaPackage: "java.time"},

	"SparseArray":        {schema.Map, "android.util", schema.Int, ""},
	"SparseIntArray":     {schema.Map, "android.util", schema.Int, schema.Int},
	"SparseLongArray":    {schema.Map, "android.util", schema.Int, schema.Long},
	"SparseBooleanArray": {schema.Map, "android.util", schema.Int, schema.Boolean},
}

// IsExtension reports whether a name, with no other meaning, is a built-in type that Android lacks.
func IsExtension(name string) bool {
	e, ok := extensions[model.Simple(name)]
	pkg := outer(name)
	return ok && (pkg == "" || pkg == ownPackage || pkg == e.javaPackage)
}

// extension returns the type for a name that no file declares, or nil. Outside ownPackage, a name
// yields to every other meaning, even that of a placeholder.
func (c *checker) extension(s *symbol, name string) *model.Type {
	simple := model.Simple(name)
	bound := c.bindingFor(name) != "" || name == simple && (c.packages[name] != nil || c.bindingFor(model.Qualify(s.Package, name)) != "")
	placeholder := c.AllowMissing && !c.PreferExtensions && capitalised(simple)
	if !IsExtension(name) || outer(name) != ownPackage && (bound || placeholder) {
		return nil
	}
	e := extensions[simple]
	t := &model.Type{Kind: e.kind}
	if e.key != "" {
		t.Key = &model.Type{Kind: e.key}
	}
	if e.elem != "" {
		t.Elem = &model.Type{Kind: e.elem}
	}
	return t
}

var boxes = map[string]schema.Kind{
	"Boolean": schema.Boolean, "Byte": schema.Byte, "Character": schema.Char, "Integer": schema.Int,
	"Long": schema.Long, "Float": schema.Float, "Double": schema.Double,
}

// resolveUnboxed is resolve that takes Java's Integer for int, and so on.
func (c *checker) resolveUnboxed(s *symbol, t *syntax.Type) *model.Type {
	found, name := c.lookup(s, t.Name.Text)
	kind, boxed := boxes[strings.TrimPrefix(name, "java.lang.")]
	if !boxed || found != nil && !found.Undeclared || c.bindingFor(name) != "" || c.packages[name] != nil {
		return c.resolve(s, t, nil)
	}
	plain := *t
	plain.Name.Text = string(kind)
	return c.resolve(s, &plain, nil)
}

// applyMapArgs gives a Map or SparseArray the type arguments of t, whose number is right.
func (c *checker) applyMapArgs(s *symbol, t *syntax.Type, out *model.Type) bool {
	if out.Key == nil {
		key := c.resolveUnboxed(s, t.Args[0])
		switch {
		case key == nil:
			return false
		case integerBits[key.Kind]+unsignedBits[key.Kind] > 0, key.Kind == schema.Enum:
			out.Key = key
		case key.Kind != schema.String || key.Nullable:
			c.diags.Add(t.Args[0].Name.Pos, "the key of a Map must be String, an integer or an enum, not %s", key)
			return false
		}
	}
	if value := t.Args[len(t.Args)-1]; out.Key != nil {
		out.Elem = c.resolveUnboxed(s, value)
	} else {
		out.Elem = c.resolve(s, value, nil)
	}
	return out.Elem != nil && c.checkElem(t, out.Elem)
}

// allowNullText applies the option NullableStrings to the type of an argument, result or field.
func (c *checker) allowNullText(t *model.Type) {
	for ; t != nil && c.NullableStrings; t = t.Elem {
		t.Nullable = t.Nullable || t.Kind == schema.String || t.Kind == schema.CharSequence
	}
}
