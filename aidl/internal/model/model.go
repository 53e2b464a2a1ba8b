// Package model is checked AIDL: every name resolved and every constant computed. It is all that
// passes from the checker to the code generator.
package model

import (
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
)

// Kinds beside those of package schema.
const (
	// Interface is the kind of an interface's Decl. A use of it is a Binder with that Decl.
	Interface = schema.Binder
	// TypeParam is a generic type's parameter, passed on as a type argument.
	TypeParam schema.Kind = "type parameter"
)

// File is the declarations to generate from one source file.
type File struct {
	// Name is the file's base name. It is empty for a placeholder, which has no source.
	Name string
	// Path is where the file was read.
	Path    string
	Package string
	// Decls has nested declarations after the one that holds them.
	Decls []*Decl
}

// Decl is a declared type.
type Decl struct {
	// Kind is Interface, Parcelable, Union, Enum or Opaque.
	Kind    schema.Kind
	Package string
	// Local is the name within the package, such as "Outer.Inner".
	Local  string
	Doc    string
	Parent *Decl

	TypeParams []string
	Fields     []*Variable
	Constants  []*Variable // of an enum, its enumerators
	Vintf      bool
	Tag        *Decl // the enum that names a union's fields

	Backing schema.Kind

	Descriptor string
	Methods    []*Method
	Version    int32
	Hash       string

	// Binding is the Go type of an Opaque declaration. A placeholder has none.
	Binding *Binding
	// Undeclared marks an Opaque type that is known only by its name, and could be of any kind.
	Undeclared bool
}

// Name returns the qualified name.
func (d *Decl) Name() string { return Qualify(d.Package, d.Local) }

// Qualify joins a package, which may be empty, and a name.
func Qualify(pkg, name string) string { return strings.TrimPrefix(pkg+"."+name, ".") }

// Simple returns the last part of a dotted name.
func Simple(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }

// Binding is a hand-written Go type.
type Binding struct {
	// ImportPath is empty for a type beside the code generated for its AIDL package.
	ImportPath string
	Name       string
	// Kind is how it travels: Opaque for a parcelable, Binary, Time or Duration. The checker sets it.
	Kind schema.Kind
}

func (b Binding) String() string { return Qualify(b.ImportPath, b.Name) }

// Variable is a field, a constant or an enumerator.
type Variable struct {
	Name  string
	Doc   string
	Type  *Type
	Value *Value // nil for a field with no default
}

// Value is a constant. Its type says which field holds it; booleans, chars, enums and durations
// use Int, and a uint64 has its bits there.
type Value struct {
	Int    int64
	Float  float64
	String string
	Elems  []*Value
	// HexDigits is the width of an integer that was written in hexadecimal, and otherwise 0.
	HexDigits int
}

// Method is a method of an interface.
type Method struct {
	Name   string
	Doc    string
	Code   uint32
	Oneway bool
	Args   []*Arg
	Result *Type // nil for void
	// Permissions is met by a caller who holds one name from each inner list.
	Permissions [][]string
	KeepsBlobs  bool // the stub releases none
}

// Types returns the types of the arguments and the result.
func (m *Method) Types() []*Type {
	var types []*Type
	for _, a := range m.Args {
		types = append(types, a.Type)
	}
	if m.Result != nil {
		types = append(types, m.Result)
	}
	return types
}

// Arg is an argument of a method.
type Arg struct {
	Name      string
	Direction schema.Direction
	Type      *Type
}

// Type is a use of a type. Its fields mean what they do in schema.Type.
type Type struct {
	Kind     schema.Kind
	Nullable bool
	Key      *Type
	Elem     *Type
	Size     int
	Decl     *Decl
	Args     []*Type
	Param    string // the name of a TypeParam
	// UnknownNull marks a nullable placeholder whose null has an unknown size, and may have values
	// after it. Not even null can then be sent or received.
	UnknownNull bool
}

// Embedded returns the parcelable or union that a value of t holds in its own memory, or nil.
func (t *Type) Embedded() *Decl {
	switch {
	case t.Nullable:
	case t.Size > 0:
		return t.Elem.Embedded()
	case t.Kind == schema.Parcelable || t.Kind == schema.Union:
		return t.Decl
	}
	return nil
}

// Schema returns t as a description gives it.
func (t *Type) Schema() schema.Type {
	s := schema.Type{Kind: t.Kind, Nullable: t.Nullable, Size: t.Size}
	if t.Decl != nil {
		s.Name = t.Decl.Name()
	}
	if t.Elem != nil {
		s.Elem = new(t.Elem.Schema())
	}
	if t.Key != nil {
		s.Key = new(t.Key.Schema())
	}
	return s
}

func (t *Type) String() string { return t.Schema().String() }
