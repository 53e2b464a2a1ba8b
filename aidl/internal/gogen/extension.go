package gogen

import (
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

func isTime(t *model.Type) bool { return t.Kind == schema.Time || t.Kind == schema.Duration }

// spells reports whether the Go type of any of types is spelled with one that matches.
func spells(match func(*model.Type) bool, types ...*model.Type) bool {
	return slices.ContainsFunc(types, func(t *model.Type) bool {
		return t != nil && (match(t) || spells(match, t.Elem) || spells(match, t.Args...))
	})
}

// lateName returns the name under which f imports package blob or time. These cannot be reserved as
// the others are, which would rename things in code that does not use them.
func (f *file) lateName(name string) string {
	for f.pkg.names[name] {
		name += "pkg"
	}
	return name
}

// useLate imports such a package, and returns its name.
func (f *file) useLate(importPath string) string {
	name := f.lateName(path.Base(importPath))
	if f.imports[importPath] = fmt.Sprintf("%q", importPath); name != path.Base(importPath) {
		f.imports[importPath] = name + " " + f.imports[importPath]
	}
	return name
}

// duration writes nanoseconds in the largest unit that divides them.
func (f *file) duration(n int64) string {
	names := []string{"Hour", "Minute", "Second", "Millisecond", "Microsecond"}
	for i, unit := range []time.Duration{time.Hour, time.Minute, time.Second, time.Millisecond, time.Microsecond} {
		if n != 0 && n%int64(unit) == 0 {
			return fmt.Sprintf("%d * %s.%s", n/int64(unit), f.useLate("time"), names[i])
		}
	}
	return fmt.Sprint(n)
}

// published returns t as a stub describes it. A reader refuses a whole description for one kind
// that it does not know, so a type with an extension goes inside a stand-in.
func published(t *model.Type) schema.Type {
	exact := t.Schema()
	standIn, changed := standInFor(exact)
	if changed {
		standIn.Exact = &exact
	}
	return standIn
}

// standInFor returns the type of Android's that has the bytes of t, or else an opaque one.
func standInFor(t schema.Type) (standIn schema.Type, changed bool) {
	switch {
	case t.Key != nil, t.Kind == schema.Blob:
		return schema.Type{Kind: schema.Opaque, Name: t.String()}, true // not nullable, as its null is no marker
	case t.Kind == schema.Time:
		t.Kind, t.Name = schema.Opaque, string(t.Kind)
	case t.Kind == schema.Binary:
		t.Kind, t.Name, t.Elem = schema.Array, "", &schema.Type{Kind: schema.Byte}
	case t.Kind == schema.Uint8, t.Kind == schema.Uint16, t.Kind == schema.Uint32:
		t.Kind = schema.Int
	case t.Kind == schema.Uint64, t.Kind == schema.Duration:
		t.Kind = schema.Long
	case t.Elem == nil:
		return t, false
	case t.Elem.Kind == schema.Uint8 && t.Kind != schema.Map:
		t.Elem = &schema.Type{Kind: schema.Byte}
	default:
		elem, changed := standInFor(*t.Elem)
		t.Elem = &elem
		return t, changed
	}
	return t, true
}
