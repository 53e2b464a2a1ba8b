// Package gotype finds out how a hand-written Go type can travel. It reads source and checks no
// types, because the package may need the very code that is being generated.
package gotype

import (
	"errors"
	"fmt"
	"go/ast"
	"go/types"
	"regexp"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
)

// ErrUnknown means that the source of a type, or of one that it embeds, was not found.
var ErrUnknown = errors.New("its source was not found")

// signatures matches the parameters and results of each method that matters.
var signatures = map[string]*regexp.Regexp{
	"WriteParcel":     regexp.MustCompile(`^[*\w.]+;$`),
	"ReadParcel":      regexp.MustCompile(`^[*\w.]+;$`),
	"MarshalBinary":   regexp.MustCompile(`^;\[\](byte|uint8),error$`),
	"UnmarshalBinary": regexp.MustCompile(`^\[\](byte|uint8);error$`),
}

// A methodSet has those methods of a pointer to a type.
type methodSet struct {
	has     map[string]bool
	partial bool // some source is missing
	seen    map[*ast.TypeSpec]bool
	builtin schema.Kind // set for time.Time, time.Duration and their aliases
}

// Kind returns Opaque for a parcelable, or Binary, Time or Duration. The type is in the package
// importPath or, if that is empty, in dir.
func (l *Loader) Kind(importPath, dir, name string) (schema.Kind, error) {
	set := methodSet{has: map[string]bool{}, seen: map[*ast.TypeSpec]bool{}}
	if importPath == "" {
		l.collect(&set, l.parse(dir), name, true)
	} else {
		l.collectImported(&set, importPath, name, true)
	}
	lacks := func(names ...string) string {
		return strings.Join(slices.DeleteFunc(names, func(name string) bool { return set.has[name] }), " and ")
	}
	parcelable, binary := lacks("WriteParcel", "ReadParcel"), lacks("MarshalBinary", "UnmarshalBinary")
	switch {
	case set.builtin != "":
		return set.builtin, nil
	case parcelable == "":
		return schema.Opaque, nil
	case set.partial:
		return "", ErrUnknown
	case binary == "":
		return schema.Binary, nil
	case len(set.seen) == 0 && importPath != "":
		return "", fmt.Errorf("package %s has no type %s", importPath, name)
	}
	return "", fmt.Errorf("*%s cannot be sent: it lacks %s to be a parcel.Parcelable, and %s to go as bytes with the signatures of package encoding",
		name, parcelable, binary)
}

// collectImported is collect for a package that has yet to be found.
func (l *Loader) collectImported(set *methodSet, importPath, name string, whole bool) {
	if whole && importPath == "time" && (name == "Time" || name == "Duration") {
		set.builtin = schema.Kind(name)
		return
	}
	l.collect(set, l.load(importPath), name, whole)
}

// collect adds the methods of a named type. Whole says that it is the type asked about, and not a
// part of it.
func (l *Loader) collect(set *methodSet, pkg *source, name string, whole bool) {
	decl, ok := pkg.types[name]
	if !ok {
		set.partial = set.partial || types.Universe.Lookup(name) == nil && (!pkg.complete || !whole)
		return
	}
	if set.seen[decl.spec] {
		return
	}
	set.seen[decl.spec] = true
	for _, m := range pkg.methods[name] {
		set.add(m.Name.Name, m.Type)
	}
	if decl.spec.Assign.IsValid() {
		l.follow(set, pkg, decl.file, decl.spec.Type, whole)
		return
	}
	l.promote(set, pkg, decl, whole)
}

// maxDefinitions ends a circle of types that are defined as each other.
const maxDefinitions = 100

// promote adds the methods of what the underlying type of decl embeds.
func (l *Loader) promote(set *methodSet, pkg *source, decl typeDecl, whole bool) {
	for range maxDefinitions {
		switch t := decl.spec.Type.(type) {
		case *ast.StructType:
			for _, field := range t.Fields.List {
				if field.Names == nil {
					l.follow(set, pkg, decl.file, field.Type, false)
				}
			}
			return
		case *ast.InterfaceType:
			set.partial = set.partial || !whole // a pointer to one has no methods
			return
		case *ast.Ident, *ast.SelectorExpr, *ast.IndexExpr, *ast.IndexListExpr:
		default:
			return
		}
		name := baseName(decl.spec.Type)
		if qualifier, inner, imported := strings.Cut(name, "."); imported {
			pkg, name = l.load(l.importOf(decl.file, qualifier)), inner
		}
		if decl = pkg.types[name]; decl.spec == nil {
			set.partial = set.partial || types.Universe.Lookup(name) == nil
			return
		}
	}
}

// follow adds the methods of the type that an expression in file names.
func (l *Loader) follow(set *methodSet, pkg *source, file *ast.File, expr ast.Expr, whole bool) {
	qualifier, name, imported := strings.Cut(baseName(expr), ".")
	if !imported {
		l.collect(set, pkg, qualifier, whole)
	} else if importPath := l.importOf(file, qualifier); importPath != "" {
		l.collectImported(set, importPath, name, whole)
	} else {
		set.partial = true
	}
}

func (set *methodSet) add(name string, f *ast.FuncType) {
	if want := signatures[name]; want != nil && want.MatchString(typeList(f.Params)+";"+typeList(f.Results)) {
		set.has[name] = true
	}
}

func typeList(fields *ast.FieldList) string {
	var list []string
	if fields != nil {
		for _, f := range fields.List {
			list = append(list, slices.Repeat([]string{types.ExprString(f.Type)}, max(1, len(f.Names)))...)
		}
	}
	return strings.Join(list, ",")
}

// baseName returns "a.B" for *a.B[T].
func baseName(expr ast.Expr) string {
	name, _, _ := strings.Cut(strings.Trim(types.ExprString(expr), "(*)"), "[")
	return name
}
