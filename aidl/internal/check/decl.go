package check

import (
	"math"
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

func (c *checker) checkDecl(s *symbol) {
	d := s.ast
	c.checkAnnotations(d.Annotations, string(d.Kind))
	c.checkAnnotations(d.ParamAnnotations, onValue)
	c.unique("type parameter", d.TypeParams)
	if d.Bodiless {
		return
	}
	if _, ok := c.Bindings[s.Name()]; ok {
		c.diags.Add(d.Name.Pos, "%s has a body, so --type cannot bind it", s.Name())
	}
	var names []syntax.Name
	for _, v := range slices.Concat(d.Constants, d.Enumerators) {
		names = append(names, v.Name)
		c.checkAnnotations(v.Annotations, onValue)
		c.compute(s.constants[v.Name.Text], v.Name.Pos)
	}
	c.unique("constant", names)
	switch s.Kind {
	case model.Interface:
		c.checkInterface(s)
	case schema.Enum:
		c.backing(s)
	case schema.Union:
		if len(d.Fields) == 0 && !c.syntaxErrors {
			c.diags.Add(d.Name.Pos, "union %s has no fields", s.Local)
		}
		if s.Tag.Backing == schema.Byte && len(d.Fields) > math.MaxInt8+1 {
			c.diags.Add(d.Name.Pos, "@FixedSize union %s has %d fields; at most 128 fit its tag", s.Local, len(d.Fields))
		}
		fallthrough
	default:
		c.checkFields(s)
	}
}

// backing returns the type that holds an enum's values.
func (c *checker) backing(enum *symbol) schema.Kind {
	if enum.Backing != "" {
		return enum.Backing
	}
	enum.Backing = schema.Byte
	if a := annotation(enum.ast.Annotations, "Backing"); a != nil {
		enum.Backing = schema.Long // after a mistake, so that no value seems to overflow
		if name, ok := c.stringParam(enum, a, "type"); ok {
			if _, integer := integerBits[schema.Kind(name)]; integer {
				enum.Backing = schema.Kind(name)
			} else {
				c.diags.Add(a.Name.Pos, `@Backing type is %q; it must be "byte", "int" or "long"`, name)
			}
		}
	}
	return enum.Backing
}

func (c *checker) checkFields(s *symbol) {
	var names []syntax.Name
	for i, f := range s.ast.Fields {
		names = append(names, f.Name)
		c.checkAnnotations(f.Annotations, onValue)
		t := c.resolve(s, f.Type, f.Annotations)
		if t == nil {
			continue
		}
		if t.Kind == schema.Holder && s.Kind == schema.Union {
			c.diags.Add(f.Type.Name.Pos, "a union cannot hold a ParcelableHolder")
		}
		c.allowNullText(t)
		v := &model.Variable{Name: f.Name.Text, Doc: f.Doc, Type: t}
		if f.Value != nil && !c.isUndeclared(t) {
			v.Value = c.valueOf(s, f.Value, t)
		}
		c.markUnknownNulls(t, s.Kind == schema.Parcelable && i == len(s.ast.Fields)-1) // a parcelable has a size
		s.Fields = append(s.Fields, v)
	}
	c.unique("field", names)
}
