// Package check resolves the names in parsed AIDL, computes its constants and enforces the rules
// of the language.
package check

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// Library finds the files that the inputs refer to.
type Library interface {
	// Load parses the files named after a qualified type. It returns no file twice.
	Load(name string) []*syntax.File
	// Names lists the types of a package that have a file, for suggestions.
	Names(pkg string) []string
}

// Options are the choices that AIDL leaves to the command line.
type Options struct {
	// Bindings holds the Go types of hand-written parcelables, by AIDL name.
	Bindings     map[string]model.Binding
	AllowMissing bool
	// PreferExtensions keeps AllowMissing from making placeholders of types such as Duration.
	PreferExtensions bool
	// NullableStrings makes the text in every argument, result and field @nullable.
	NullableStrings bool
	// Inspect says how a type of the AIDL package pkg travels when it is bound to b, or why it cannot.
	// It is needed only with Bindings.
	Inspect func(pkg string, b model.Binding) (schema.Kind, error)
	// Also names types to load if the library has them, though no input may use them.
	Also []string
}

// Result is what Run found. Files is usable only if no mistake was reported.
type Result struct {
	// Files holds the inputs, the files that they need, and one file for each placeholder.
	Files    []*model.File
	Warnings []string
}

type checker struct {
	Options
	library Library
	diags   *syntax.Diagnostics
	// syntaxErrors is set once a file has failed to parse. A name may then be unknown only
	// because its declaration was skipped, which is not worth a report.
	syntaxErrors bool

	symbols map[string]*symbol // by qualified name
	order   []*symbol          // grows as files are loaded
	files   []*model.File

	visible  map[*syntax.File]map[string]string // what each file's simple names mean
	searched map[string]bool                    // the names that the library has been asked for
	warnings []string

	packages  map[string][]string // those in which Bindings has each local name
	missing   map[string]*missingType
	bound     map[string]string // the first type that each key of Bindings was used for
	evalDepth int
}

// symbol is a declaration, and the scope of the names used inside it.
type symbol struct {
	*model.Decl
	ast        *syntax.Decl // nil for a union's Tag and a type with no declaration
	file       *syntax.File
	parent     *symbol
	constants  map[string]*constant
	typeParams map[string]bool
}

// Run checks files and all that they refer to, and adds the mistakes to diags.
func Run(files []*syntax.File, library Library, opts Options, diags *syntax.Diagnostics) Result {
	c := &checker{
		Options: opts, library: library, diags: diags, syntaxErrors: len(*diags) > 0,
		symbols: map[string]*symbol{}, missing: map[string]*missingType{}, bound: map[string]string{},
		visible: map[*syntax.File]map[string]string{}, searched: map[string]bool{}, packages: map[string][]string{},
	}
	keys := slices.Sorted(maps.Keys(c.Bindings))
	for _, key := range keys {
		if pkg, local := splitName(key); pkg != "" {
			c.packages[local] = append(c.packages[local], pkg)
		}
	}
	for _, f := range files {
		c.declareFile(f)
	}
	for _, name := range c.Also {
		c.find(name)
	}
	for i := 0; i < len(c.order); i++ {
		c.checkDecl(c.order[i])
	}
	c.breakRecursion()
	c.settleMissing()
	for _, key := range keys {
		if c.bound[key] == "" {
			c.warnings = append(c.warnings, "--type "+key+" is not used")
		}
	}
	return Result{c.files, c.warnings}
}

// warn notes something that is allowed, but may not be what was meant.
func (c *checker) warn(pos syntax.Pos, format string, args ...any) {
	c.warnings = append(c.warnings, fmt.Sprintf("%s:%d: ", pos.Source.Name, pos.Line())+fmt.Sprintf(format, args...))
}

var declKinds = map[syntax.DeclKind]schema.Kind{
	syntax.Interface:  model.Interface,
	syntax.Parcelable: schema.Parcelable,
	syntax.Union:      schema.Union,
	syntax.Enum:       schema.Enum,
}

func (c *checker) declareFile(f *syntax.File) {
	out := &model.File{Name: filepath.Base(f.Source.Name), Path: f.Source.Name, Package: f.Package}
	c.declareImports(f)
	for _, d := range f.Decls {
		c.declare(&symbol{ast: d, file: f}, out)
	}
	if len(out.Decls) > 0 {
		c.files = append(c.files, out)
	}
}

// declare enters s and what is nested in it. Bodies are checked later, when all names are known.
func (c *checker) declare(s *symbol, out *model.File) {
	d := s.ast
	s.Decl = &model.Decl{Kind: declKinds[d.Kind], Package: s.file.Package, Local: d.Name.Text, Doc: d.Doc}
	switch {
	case s.parent != nil:
		s.Parent, s.Local = s.parent.Decl, s.parent.Local+"."+s.Local
		if other := c.visible[s.file][d.Name.Text]; other != "" && other != s.Name() && outer(other) != s.Package {
			c.warn(d.Name.Pos, "%s hides the import %s", s.Name(), other)
		}
	case model.Simple(s.Local) == s.Local:
	case !d.Bodiless:
		c.diags.Add(d.Name.Pos, "%s %s has a body, so its name cannot have dots", d.Kind, s.Local)
	default:
		// "parcelable a.b.Foo;" names its own package; "parcelable Foo.Bar;" does not.
		if pkg, local := splitName(s.Local); pkg != "" {
			s.Package, s.Local = pkg, local
		}
	}
	if d.Bodiless {
		if d.Kind == syntax.Interface {
			return // it only announces a name, as an import does
		}
		s.Kind = schema.Opaque
	}
	if first := c.symbols[s.Name()]; first != nil {
		if first.Kind != schema.Opaque || !d.Bodiless {
			c.diags.Add(d.Name.Pos, "%s is already declared%s", s.Name(), c.place(first))
		}
		return
	}
	c.symbols[s.Name()] = s
	c.order = append(c.order, s)
	if d.Bodiless {
		return
	}
	out.Decls = append(out.Decls, s.Decl)
	s.Vintf = annotation(d.Annotations, "VintfStability") != nil || s.parent != nil && s.parent.Vintf
	s.typeParams = map[string]bool{}
	for _, p := range d.TypeParams {
		s.TypeParams, s.typeParams[p.Text] = append(s.TypeParams, p.Text), true
	}
	c.declareConstants(s)
	if d.Kind == syntax.Union {
		c.declareTag(s)
		out.Decls = append(out.Decls, s.Tag)
	}
	for _, nested := range d.Nested {
		c.declare(&symbol{ast: nested, file: s.file, parent: s}, out)
	}
}

func (c *checker) place(s *symbol) string {
	if s.ast == nil || c.diags.Full() {
		return ""
	}
	return " at " + s.ast.Name.Pos.String()
}

// declareTag adds the enum Tag that every union has.
func (c *checker) declareTag(union *symbol) {
	union.Tag = &model.Decl{
		Kind: schema.Enum, Package: union.Package, Local: union.Local + ".Tag", Parent: union.Decl, Backing: schema.Int,
	}
	if annotation(union.ast.Annotations, "FixedSize") != nil {
		union.Tag.Backing = schema.Byte
	}
	tag := &symbol{Decl: union.Tag, constants: map[string]*constant{}}
	for i, f := range union.ast.Fields {
		v := &model.Variable{
			Name: f.Name.Text, Type: &model.Type{Kind: schema.Enum, Decl: tag.Decl}, Value: &model.Value{Int: int64(i)},
		}
		tag.Constants = append(tag.Constants, v)
		tag.constants[v.Name] = &constant{Variable: v, state: computed, width: schema.Int}
	}
	c.symbols[tag.Name()] = tag
}

// find returns the declaration with a qualified name, loading its file if need be.
func (c *checker) find(name string) *symbol {
	// A nested type is in the file of the outermost one.
	for file := name; c.symbols[name] == nil && file != ""; file = outer(file) {
		if c.searched[file] {
			continue
		}
		c.searched[file] = true
		before := len(*c.diags)
		loaded := c.library.Load(file)
		c.syntaxErrors = c.syntaxErrors || len(*c.diags) > before
		for _, f := range loaded {
			c.declareFile(f)
		}
	}
	return c.symbols[name]
}

// unique reports each name that repeats an earlier one.
func (c *checker) unique(what string, names []syntax.Name) {
	seen := map[string]syntax.Pos{}
	for _, n := range names {
		if first, ok := seen[n.Text]; ok {
			c.diags.Add(n.Pos, "%s %s is already declared on line %d", what, n.Text, first.Line())
			continue
		}
		seen[n.Text] = n.Pos
	}
}
