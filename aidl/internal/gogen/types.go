package gogen

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

// scalars holds the Go type of each plain kind, and what follows Write and Read in its methods.
var scalars = map[schema.Kind]struct{ goType, method string }{
	schema.Boolean:      {"bool", "Bool"},
	schema.Byte:         {"int8", "Int8"},
	schema.Char:         {"uint16", "Char"},
	schema.Int:          {"int32", "Int32"},
	schema.Long:         {"int64", "Int64"},
	schema.Float:        {"float32", "Float32"},
	schema.Double:       {"float64", "Float64"},
	schema.String:       {"string", "String"},
	schema.CharSequence: {"string", "CharSequence"},
	schema.Uint8:        {"uint8", "Uint8"},
	schema.Uint16:       {"uint16", "Uint16"},
	schema.Uint32:       {"uint32", "Uint32"},
	schema.Uint64:       {"uint64", "Uint64"},
	schema.Duration:     {"", "Duration"}, // the name of package time varies
	schema.Time:         {"", "Time"},
}

func isSequence(t *model.Type) bool { return t.Kind == schema.Array || t.Kind == schema.List }

func isSlice(t *model.Type) bool { return isSequence(t) && t.Size == 0 }

func isFile(t *model.Type) bool {
	return t.Kind == schema.FileDescriptor || t.Kind == schema.ParcelFileDescriptor
}

func isPlaceholder(t *model.Type) bool { return t.Kind == schema.Opaque && t.Decl.Binding == nil }

// isParcelable reports whether a pointer to the Go type is a parcel.Parcelable.
func isParcelable(t *model.Type) bool {
	return slices.Contains([]schema.Kind{
		schema.Parcelable, schema.Union, schema.Opaque, schema.Bundle, schema.PersistableBundle,
	}, t.Kind)
}

// isPointer reports whether t needs a pointer to be null. The other nullable types have a nil
// or zero value of their own.
func isPointer(t *model.Type) bool {
	return t.Nullable && !isSlice(t) && !isFile(t) && !isBlob(t) && t.Kind != schema.Map && t.Kind != schema.Binder
}

func nonNull(t *model.Type) *model.Type {
	plain := *t
	plain.Nullable = false
	return &plain
}

func (f *file) goType(t *model.Type) string {
	switch {
	case isPointer(t):
		return "*" + f.goType(nonNull(t))
	case isSequence(t) && t.Size > 0:
		return fmt.Sprintf("[%d]%s", t.Size, f.elemType(t))
	case isSequence(t):
		return "[]" + f.elemType(t)
	case t.Key != nil:
		if t.Elem == nil {
			return "map[" + f.goType(t.Key) + "]any"
		}
		return "map[" + f.goType(t.Key) + "]" + f.goType(t.Elem)
	case isTime(t):
		return f.useLate("time") + "." + string(t.Kind)
	case t.Kind == schema.Map && t.Elem == nil:
		return "map[any]any"
	case t.Kind == schema.Map:
		return "map[string]" + f.goType(t.Elem)
	case isFile(t):
		return "*" + f.use("os.File")
	case isBlob(t):
		return "*" + f.useLate(runtimeModule+"/blob") + ".Blob"
	case t.Kind == schema.Bundle, t.Kind == schema.PersistableBundle:
		return f.use("parcel." + string(t.Kind))
	case t.Kind == schema.Holder:
		return f.use("parcel.Holder")
	case t.Kind == schema.Binder && t.Decl == nil:
		return "*" + f.use("binder.Object")
	case t.Kind == schema.Binder:
		return f.ref(t.Decl, f.decls[t.Decl].proxy())
	case t.Kind == model.TypeParam:
		return f.typeParams[t.Param]
	case t.Decl == nil:
		return scalars[t.Kind].goType
	case t.Decl.Binding != nil:
		return f.ref(t.Decl, t.Decl.Binding.Name) + f.typeArgs(t)
	}
	return f.ref(t.Decl, f.decls[t.Decl].typ) + f.typeArgs(t)
}

// elemType makes an array of bytes unsigned, which is what all of Go's I/O takes.
func (f *file) elemType(sequence *model.Type) string {
	switch {
	case sequence.Elem == nil:
		return "any"
	case sequence.Elem.Kind == schema.Byte:
		return "byte"
	}
	return f.goType(sequence.Elem)
}

// ref returns how this file says a name from the package of d.
func (f *file) ref(d *model.Decl, name string) string { return f.qualified(f.packageOf(d), name) }

func (f *file) typeArgs(t *model.Type) string {
	if len(t.Args) == 0 || isPlaceholder(t) {
		return ""
	}
	args := make([]string, len(t.Args))
	for i, arg := range t.Args {
		args[i] = f.goType(arg)
	}
	return "[" + strings.Join(args, ", ") + "]"
}

// generic names the type parameters of d for the code that follows. It returns their
// declaration, and d's type with them as arguments.
func (f *file) generic(d *model.Decl) (params, self string) {
	if len(d.TypeParams) == 0 {
		return "", f.decls[d].typ
	}
	var wanted []string
	for _, p := range d.TypeParams {
		wanted = append(wanted, exported(camel(p)))
	}
	names := f.localNames(wanted, "Param")
	f.typeParams = map[string]string{}
	for i, p := range d.TypeParams {
		f.typeParams[p] = names[i]
	}
	list := strings.Join(names, ", ")
	return "[" + list + " any]", f.decls[d].typ + "[" + list + "]"
}

func (f *file) zero(t *model.Type) string {
	switch {
	case t.Kind == schema.Binder && t.Decl != nil:
	case t.Nullable, isSlice(t), isFile(t), isBlob(t), t.Kind == schema.Map, t.Kind == schema.Binder,
		t.Kind == schema.Bundle, t.Kind == schema.PersistableBundle:
		return "nil"
	case t.Decl != nil && t.Decl.Binding != nil:
		return "*new(" + f.goType(t) + ")" // it need not be a struct
	case t.Kind == schema.Enum, t.Kind == schema.Duration, scalars[t.Kind].goType != "":
		return f.literal(&model.Value{}, t)
	}
	return f.goType(t) + "{}"
}

// literal returns v as an expression that can be assigned to t.
func (f *file) literal(v *model.Value, t *model.Type) string {
	if isPointer(t) {
		return "new(" + f.literal(v, nonNull(t)) + ")"
	}
	switch t.Kind {
	case schema.Boolean:
		return strconv.FormatBool(v.Int != 0)
	case schema.Duration:
		return f.duration(v.Int)
	case schema.Uint64:
		if v.HexDigits > 0 {
			return fmt.Sprintf("0x%0*x", v.HexDigits, uint64(v.Int))
		}
		return strconv.FormatUint(uint64(v.Int), 10)
	case schema.Char:
		return strconv.QuoteRune(rune(v.Int))
	case schema.Float:
		return strconv.FormatFloat(v.Float, 'g', -1, 32)
	case schema.Double:
		return strconv.FormatFloat(v.Float, 'g', -1, 64)
	case schema.String, schema.CharSequence:
		return strconv.Quote(v.String)
	case schema.Array, schema.List:
		elems := make([]string, len(v.Elems))
		for i, e := range v.Elems {
			if elems[i] = f.literal(e, t.Elem); t.Elem.Kind == schema.Byte {
				elems[i] = fmt.Sprintf("%#02x", byte(e.Int))
			} else if isSequence(t.Elem) {
				elems[i] = strings.TrimPrefix(elems[i], f.goType(t.Elem))
			}
		}
		return f.goType(t) + "{" + strings.Join(elems, ", ") + "}"
	case schema.Enum:
		if k := f.enumerator(t.Decl, v.Int); k != nil && v.Int != 0 {
			return f.ref(t.Decl, f.members[k])
		}
	}
	return integer(v)
}

// integer writes v in the base that AIDL had it in.
func integer(v *model.Value) string {
	switch {
	case v.HexDigits == 0:
		return strconv.FormatInt(v.Int, 10)
	case v.Int < 0:
		return fmt.Sprintf("-%#x", uint64(-v.Int))
	}
	return fmt.Sprintf("0x%0*x", v.HexDigits, v.Int)
}

// bitsRemark returns a comment with the bits of a negative mask, which Go can write only with a sign.
func bitsRemark(v *model.Value, t *model.Type) string {
	kind := t.Kind
	if kind == schema.Enum {
		kind = t.Decl.Backing
	}
	mask := map[schema.Kind]uint64{schema.Byte: math.MaxUint8, schema.Int: math.MaxUint32, schema.Long: math.MaxUint64}[kind]
	if v.HexDigits == 0 || v.Int >= 0 || mask == 0 {
		return ""
	}
	return fmt.Sprintf(" // %#x", uint64(v.Int)&mask)
}

// enumerator returns the first one of an enum that has a value, or nil.
func (g *generator) enumerator(enum *model.Decl, value int64) *model.Variable {
	if g.enumerators[enum] == nil {
		g.enumerators[enum] = map[int64]*model.Variable{}
		for _, k := range slices.Backward(enum.Constants) {
			g.enumerators[enum][k.Value.Int] = k
		}
	}
	return g.enumerators[enum][value]
}

// defaultFields returns the fields that a new value of d has.
func defaultFields(d *model.Decl) []*model.Variable {
	if d.Kind == schema.Union {
		return d.Fields[:1]
	}
	return d.Fields
}

// hasDefaults reports whether d needs a constructor because AIDL gives it default values.
func (g *generator) hasDefaults(d *model.Decl) bool {
	has, known := g.defaults[d]
	if !known && d != nil {
		has = slices.ContainsFunc(defaultFields(d), func(field *model.Variable) bool {
			return field.Value != nil || g.hasDefaults(field.Type.Embedded())
		})
		g.defaults[d] = has
	}
	return has
}

// initial returns a new value of t, with the defaults of the parcelables in it.
func (f *file) initial(t *model.Type) string {
	switch {
	case !f.hasDefaults(t.Embedded()):
		return f.zero(t)
	case t.Size > 0:
		return fmt.Sprintf("func() (v %s) {\nfor i := range v {\nv[i] = %s\n}\nreturn v\n}()", f.goType(t), f.initial(t.Elem))
	}
	return f.ref(t.Decl, f.decls[t.Decl].constructor()) + f.typeArgs(t) + "()"
}
