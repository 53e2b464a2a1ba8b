package gogen

import (
	"fmt"
	"go/token"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

func (f *file) constants(d *model.Decl) {
	// Go has no constant arrays.
	for _, keyword := range []string{"const", "var"} {
		group := slices.DeleteFunc(slices.Clone(d.Constants), func(k *model.Variable) bool {
			return isSequence(k.Type) != (keyword == "var")
		})
		if len(group) == 0 {
			continue
		}
		f.line("\n// The constants of [%s].\n%s (", f.decls[d].typ, keyword)
		for _, k := range group {
			typ, value := f.goType(k.Type), f.literal(k.Value, k.Type)
			if d.Kind == schema.Enum {
				value = integer(k.Value)
			}
			if keyword == "var" || typ == "string" || typ == "bool" {
				typ = ""
			}
			f.comment(memberDoc(k.Name, f.members[k], k.Doc))
			f.line("%s %s = %s%s", f.members[k], typ, value, bitsRemark(k.Value, k.Type))
		}
		f.line(")")
	}
}

func (f *file) enum(d *model.Decl) {
	name := f.decls[d].typ
	f.declComment(d, "enum")
	f.line("type %s %s", name, scalars[d.Backing].goType)
	f.constants(d)
	f.line("\n// String returns the name of v in the AIDL enum %s.\nfunc (v %s) String() string {\nswitch v {", d.Name(), name)
	for _, k := range d.Constants {
		if f.enumerator(d, k.Value.Int) == k {
			f.line("case %s:\nreturn %q", f.members[k], k.Name)
		}
	}
	f.line("}\nreturn %s(%q, v)\n}", f.use("fmt.Sprintf"), name+"(%d)")
}

func (f *file) parcelable(d *model.Decl) {
	params, self := f.generic(d)
	fields := f.fieldNames(d)
	f.declComment(d, "parcelable")
	f.line("type %s%s struct {", f.decls[d].typ, params)
	for i, field := range d.Fields {
		f.comment(memberDoc(field.Name, fields[i], field.Doc))
		f.line("%s %s", fields[i], f.goType(field.Type))
	}
	f.line("}")
	f.constants(d)
	initial := f.constructor(d, fields)

	stability := "parcel.StabilityLocal"
	if d.Vintf {
		stability = "parcel.StabilityVINTF"
	}
	f.beginWrite(d, self)
	f.line("body := p.BeginBody()")
	for i, field := range d.Fields {
		f.subject = "field " + field.Name + " of " + d.Local
		if field.Type.Kind == schema.Holder {
			f.line("p.WriteHolder(v.%s, %s)", fields[i], stability)
		} else {
			f.code(f.write("p", "v."+fields[i], field.Type))
		}
	}
	f.line("p.EndBody(body)\n}")

	f.line("\n// ReadParcel replaces *v. Fields that an older writer lacks take their defaults.")
	f.line("func (v *%s) ReadParcel(p *parcel.Parcel) {\n*v = %s\nbody := p.EnterBody()", self, initial)
	for i, field := range d.Fields {
		f.subject = "field " + field.Name + " of " + d.Local
		f.line("if p.More(body) {")
		if field.Type.Kind == schema.Holder {
			f.line("v.%s = p.ReadHolder(%s)", fields[i], stability)
		} else {
			f.code(f.readInto("p", "v."+fields[i], field.Type))
		}
		f.line("}")
	}
	f.line("p.LeaveBody(body)\n}")
	f.freeingMethods(d, self, fields)
}

// constructor writes the function that makes d with its defaults, if it has any, and returns an
// expression for a new value.
func (f *file) constructor(d *model.Decl, fields []string) string {
	params, self := f.generic(d)
	if !f.hasDefaults(d) {
		return self + "{}"
	}
	n := f.decls[d]
	f.line("\n// %s returns a [%s] with the defaults that AIDL gives it.", n.constructor(), n.typ)
	f.line("func %s%s() %s {\nreturn %[3]s{", n.constructor(), params, self)
	for i, field := range defaultFields(d) {
		if field.Value != nil {
			f.line("%s: %s,%s", fields[i], f.literal(field.Value, field.Type), bitsRemark(field.Value, field.Type))
		} else if f.hasDefaults(field.Type.Embedded()) {
			f.line("%s: %s,", fields[i], f.initial(field.Type))
		}
	}
	f.line("}\n}")
	return "New" + self + "()"
}

// beginWrite writes ParcelableName and opens WriteParcel.
func (f *file) beginWrite(d *model.Decl, self string) {
	f.line("\n// ParcelableName implements [parcel.Named].")
	f.line("func (*%s) ParcelableName() string { return %q }", self, d.Name())
	f.line("\n// WriteParcel implements [parcel.Parcelable].")
	f.line("func (v *%s) WriteParcel(p *%s) {", self, f.use("parcel.Parcel"))
}

// union hides its fields, so that no value can be set without its tag.
func (f *file) union(d *model.Decl) {
	n := f.decls[d]
	params, self := f.generic(d)
	getters := f.fieldNames(d, append([]string{"Tag", "String"}, vetMethods...)...)
	taken := newScope("tag")
	fields, tags := make([]string, len(getters)), make([]string, len(getters))
	for i, getter := range getters {
		if fields[i] = unexported(getter); token.IsKeyword(fields[i]) {
			fields[i] += "Value"
		}
		fields[i], tags[i] = taken.claim(fields[i]), f.members[d.Tag.Constants[i]]
	}

	f.declComment(d, "union", fmt.Sprintf("It holds one field at a time. The zero value holds %s.", getters[0]))
	f.line("type %s%s struct {\ntag %s", n.typ, params, f.decls[d.Tag].typ)
	for i, field := range d.Fields {
		f.line("%s %s", fields[i], f.goType(field.Type))
	}
	f.line("}")
	f.constants(d)
	f.constructor(d, fields)
	for i, field := range d.Fields {
		f.line("\n// %s returns a [%s] that holds %s.", n.constructors[i], n.typ, getters[i])
		f.line("func %s%s(v %s) %s {\nreturn %[4]s{tag: %s, %s: v}\n}",
			n.constructors[i], params, f.goType(field.Type), self, tags[i], fields[i])
	}
	f.line("\n// Tag says which field v holds.\nfunc (v %s) Tag() %s { return v.tag }", self, f.decls[d.Tag].typ)
	for i, field := range d.Fields {
		f.line("")
		f.comment(getters[i]+" returns that field, and whether v holds it.", godoc(field.Doc))
		f.line("func (v %s) %s() (%s, bool) {\nreturn v.%s, v.tag == %s\n}", self, getters[i], f.goType(field.Type), fields[i], tags[i])
	}
	f.line("\n// String returns the name and value of the field that v holds.")
	f.line("func (v %s) String() string {\nvar held any\nswitch v.tag {", self)
	for i := range d.Fields {
		f.line("case %s:\nheld = v.%s", tags[i], fields[i])
	}
	f.line("}\nreturn %s(%q, v.tag, held)\n}", f.use("fmt.Sprintf"), "{%v: %v}")

	f.beginWrite(d, self)
	f.line("p.WriteInt32(int32(v.tag))\nswitch v.tag {")
	for i, field := range d.Fields {
		f.subject = "field " + field.Name + " of " + d.Local
		f.line("case %s:\n%s", tags[i], f.write("p", "v."+fields[i], field.Type))
	}
	f.line("}\n}")

	f.line("\n// ReadParcel replaces *v. A field that only a newer writer has is an error.")
	f.line("func (v *%s) ReadParcel(p *parcel.Parcel) {\n*v = %[1]s{}\nswitch tag := p.ReadInt32(); tag {", self)
	for i, field := range d.Fields {
		f.subject = "field " + field.Name + " of " + d.Local
		f.line("case %d:\nv.tag = %s\n%s", i, tags[i], f.readInto("p", "v."+fields[i], field.Type))
	}
	f.line("default:\np.Malformed(%q, tag)\n}\n}", fmt.Sprintf("union %s has tag %%d, want 0 to %d", d.Name(), len(d.Fields)-1))
	f.freeingMethods(d, self, fields)
}

func (f *file) placeholder(d *model.Decl) {
	name := f.decls[d].typ
	f.line("\n// %s stands in for %s, which has no Go type.\n// It cannot be sent or received.", name, d.Name())
	f.line("type %s struct{}", name)
	f.line("\n// WriteParcel fails p.\nfunc (v *%s) WriteParcel(p *%s) { p.Fail(v.missing()) }", name, f.use("parcel.Parcel"))
	f.line("\n// ReadParcel fails p.\nfunc (v *%s) ReadParcel(p *parcel.Parcel) { p.Fail(v.missing()) }", name)
	f.line("\nfunc (*%s) missing() error {\nreturn %s\n}", name,
		f.errorf("ErrUnsupported", d.Name()+" is a placeholder: bind it with aidlgo --type"))
}

// errorf returns an expression for an error that wraps one of package binder.
func (f *file) errorf(target, text string) string {
	return fmt.Sprintf("%s(%q, %s)", f.use("fmt.Errorf"), "%w: "+strings.ReplaceAll(text, "%", "%%"), f.use("binder."+target))
}
