package syntax

// File is one parsed source.
type File struct {
	Source  *Source
	Package string
	Imports []Name
	Decls   []*Decl
}

// Name is an identifier, or several joined by dots.
type Name struct {
	Pos  Pos
	Text string
}

// Header is what every named element has.
type Header struct {
	Name Name
	// Doc is the element's comment, without the comment marks.
	Doc         string
	Annotations []*Annotation
}

// DeclKind is the keyword of a declaration.
type DeclKind string

// The kinds of declarations.
const (
	Interface  DeclKind = "interface"
	Parcelable DeclKind = "parcelable"
	Union      DeclKind = "union"
	Enum       DeclKind = "enum"
)

// Decl declares a type.
type Decl struct {
	Header
	Kind   DeclKind
	Oneway bool
	// Bodiless is set for "parcelable Foo;" and "interface IFoo;".
	Bodiless   bool
	TypeParams []Name
	// ParamAnnotations holds those of all the type parameters.
	ParamAnnotations []*Annotation

	Fields      []*Variable
	Constants   []*Variable
	Enumerators []*Variable
	Methods     []*Method
	Nested      []*Decl
}

// Variable is a field, a constant or an enumerator. An enumerator has no Type.
type Variable struct {
	Header
	Type  *Type
	Value *Expr // nil if none is given
}

// Method is a method of an interface.
type Method struct {
	Header
	Oneway bool
	Result *Type
	Args   []*Arg
	ID     *Expr // nil if none is given
}

// Arg is an argument of a method.
type Arg struct {
	Header
	Direction string // "in", "out", "inout" or empty
	Type      *Type
}

// Type is a use of a type. The annotations before a member's type are in the member's Header.
type Type struct {
	Name        Name
	Annotations []*Annotation
	Args        []*Type
	// Dims holds the size in each pair of brackets, or nil where there is none.
	Dims []*Expr
}

// Annotation is @Name or @Name(key=value, ...). A lone value has the key "value".
type Annotation struct {
	Name   Name
	Params []Param
}

// Param is one parameter of an annotation.
type Param struct {
	Name  Name
	Value *Expr
}

// ExprKind is the form of a constant expression.
type ExprKind int

// The forms of expressions, with what Text holds.
const (
	NumberLit ExprKind = iota // the literal as written
	StringLit                 // the string, with escapes resolved
	CharLit                   // the character, likewise
	Reference                 // a dotted name, or true or false
	Unary                     // the operator
	Binary                    // the operator
	ArrayLit                  // nothing
)

// Expr is a constant expression.
type Expr struct {
	Kind     ExprKind
	Pos      Pos
	Text     string
	Operands []*Expr
}
