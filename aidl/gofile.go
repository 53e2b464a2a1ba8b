package aidl

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/gogen"
)

// origin is what a generated file records at its end for later runs. The first release recorded none.
type origin struct {
	// dir is the file's directory below the output directory. It tells apart the files of another
	// output directory inside this one.
	dir string
	// source is the path of the AIDL file from dir, unless that would differ between machines.
	source string
	// inherited says that the version is that of the inputs which used this file.
	inherited bool
	bound     map[string]string // the --type bindings that the file uses
	// nullableStrings says that the file has strings, and was generated with that flag.
	nullableStrings bool
}

const directive = "//aidlgo:"

func (o origin) appendTo(code []byte) []byte {
	code = fmt.Appendf(code, "\n%sdir %+q\n", directive, o.dir)
	if o.source != "" {
		code = fmt.Appendf(code, "%ssource %+q\n", directive, o.source)
	}
	if o.inherited {
		code = fmt.Appendf(code, "%sversion %q\n", directive, "inherited")
	}
	if o.nullableStrings {
		code = fmt.Appendf(code, "%sstrings %q\n", directive, "nullable")
	}
	for _, name := range slices.Sorted(maps.Keys(o.bound)) {
		code = fmt.Appendf(code, "%stype %q\n", directive, name+"="+o.bound[name])
	}
	return code
}

func (o *origin) read(comment string) {
	key, quoted, _ := strings.Cut(comment, " ")
	value, _ := strconv.Unquote(quoted)
	switch key {
	case directive + "dir":
		o.dir = value
	case directive + "source":
		o.source = value
	case directive + "version":
		o.inherited = true
	case directive + "strings":
		o.nullableStrings = true
	case directive + "type":
		name, goType, _ := strings.Cut(value, "=")
		o.bound[name] = goType
	}
}

// goFile is what a run must know of a Go file in the output directory.
type goFile struct {
	origin
	path      string // below the output directory, with slashes
	pkg       string
	generated bool
	from      string // the base name of its AIDL file; a placeholder has none

	// names holds what it declares, each with the traits that other generated code relies on.
	names map[string]string
	// uses holds the names that it may take from other files.
	uses    map[goName]bool
	imports []string           // directories below the output directory
	types   map[string]version // the AIDL types in it
}

type goName struct{ dir, name string }

// version is what an interface's stub reports.
type version struct {
	Version int32
	Hash    string
}

func (f *goFile) folder() string    { return path.Dir(f.path) }
func (f *goFile) placeholder() bool { return f.generated && f.from == "" }

var (
	markLine = regexp.MustCompile(`^` + gogen.Mark + ` from (.*)\. DO NOT EDIT\.`)
	// typeInDoc finds the types that the code names only in its comments.
	typeInDoc = regexp.MustCompile(`(?:the AIDL enum|stands in for) ([\w.]+)(?:\.\n|, which has no Go type)`)
)

// parseGoFile reads as much of a file as is Go. The output directory has the import path root.
func parseGoFile(name string, code []byte, root string) *goFile {
	f := &goFile{
		path: name, generated: bytes.HasPrefix(code, []byte(gogen.Mark)), origin: origin{bound: map[string]string{}},
		names: map[string]string{}, uses: map[goName]bool{}, types: map[string]version{},
	}
	if m := markLine.FindSubmatch(code); m != nil {
		f.from = string(m[1])
	}
	tree, _ := parser.ParseFile(token.NewFileSet(), "", code, parser.ParseComments|parser.SkipObjectResolution)
	f.pkg = tree.Name.Name
	for _, decl := range tree.Decls {
		f.declare(decl)
	}
	imported := map[string]string{}
	for _, spec := range tree.Imports {
		if below, ok := strings.CutPrefix(text(spec.Path)+"/", root+"/"); ok {
			alias := path.Base(text(spec.Path))
			if spec.Name != nil {
				alias = spec.Name.Name
			}
			imported[alias], f.imports = path.Clean(below), append(f.imports, path.Clean(below))
		}
	}
	if !f.generated {
		return f
	}
	for _, group := range tree.Comments {
		for _, comment := range group.List {
			f.read(comment.Text)
		}
	}
	f.findUses(tree, imported)
	return f
}

func (f *goFile) findUses(tree ast.Node, imported map[string]string) {
	dir := f.folder()
	labels := map[ast.Node]bool{} // the names of fields and methods
	ast.Inspect(tree, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.Field:
			for _, name := range n.Names {
				labels[name] = true
			}
		case *ast.FuncDecl:
			labels[n.Name] = true
		case *ast.KeyValueExpr:
			labels[n.Key] = true
		case *ast.SelectorExpr:
			labels[n.Sel] = true
			if x, ok := n.X.(*ast.Ident); ok && imported[x.Name] != "" {
				f.uses[goName{imported[x.Name], n.Sel.Name}] = true
			}
		case *ast.Ident:
			if _, own := f.names[n.Name]; !own && !labels[n] {
				f.uses[goName{dir, n.Name}] = true
			}
			delete(labels, n)
		}
		return true
	})
}

func (f *goFile) declare(decl ast.Decl) {
	switch decl := decl.(type) {
	case *ast.GenDecl:
		for _, spec := range decl.Specs {
			switch spec := spec.(type) {
			case *ast.TypeSpec:
				f.names[spec.Name.Name] += fmt.Sprintf("%T %d ", spec.Type, spec.TypeParams.NumFields())
				if backing, ok := spec.Type.(*ast.Ident); ok {
					f.names[spec.Name.Name] += backing.Name
				}
				f.findTypeIn(decl.Doc)
			case *ast.ValueSpec:
				f.declareValues(spec)
			}
		}
	case *ast.FuncDecl:
		switch isMethod := decl.Recv.NumFields() > 0; {
		case isMethod && f.generated:
			f.declareMethod(decl)
		case !isMethod && decl.Name.Name != "init": // of which a package may have many
			f.names[decl.Name.Name] = ""
		}
	}
}

func (f *goFile) declareValues(spec *ast.ValueSpec) {
	for _, name := range spec.Names {
		f.names[name.Name] = ""
	}
	if name := spec.Names[0]; f.generated && len(spec.Values) == 1 && !name.IsExported() && strings.HasSuffix(name.Name, "Description") {
		var in struct {
			Name string
			version
		}
		if json.Unmarshal([]byte(text(spec.Values[0])), &in) == nil {
			f.types[in.Name] = in.version
		}
	}
}

func (f *goFile) declareMethod(decl *ast.FuncDecl) {
	switch decl.Name.Name {
	case "String":
		f.findTypeIn(decl.Doc)
	case "ParcelableName":
		if decl.Type.Params.NumFields() == 0 && decl.Body != nil {
			f.types[text(decl.Body)] = version{}
		}
	case "CloseFiles", "ReleaseBlobs", "missing":
		if pointer, ok := decl.Recv.List[0].Type.(*ast.StarExpr); ok {
			if receiver, ok := pointer.X.(*ast.Ident); ok {
				f.names[receiver.Name] += decl.Name.Name
			}
		}
	}
}

func (f *goFile) findTypeIn(doc *ast.CommentGroup) {
	if m := typeInDoc.FindStringSubmatch(doc.Text()); m != nil && f.generated {
		f.types[m[1]] = version{}
	}
}

// text joins the string literals in n.
func text(n ast.Node) string {
	var joined strings.Builder
	for n := range ast.Preorder(n) {
		if literal, ok := n.(*ast.BasicLit); ok {
			s, _ := strconv.Unquote(literal.Value)
			joined.WriteString(s)
		}
	}
	return joined.String()
}
