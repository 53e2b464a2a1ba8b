package gogen

import (
	"cmp"
	"fmt"
	"go/token"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
)

// goPackage is a Go package: one that is generated, or one that holds a bound type.
type goPackage struct {
	importPath, name string

	// The rest is set only in a generated package.
	aidlName string // of the first AIDL package in it
	dir      string
	files    scope
	names    scope
	aliases  map[string]string // the name of each import, by path
	imported []*goPackage
}

// specialDir matches the directory names that mean something to the go command, or that it
// refuses because Windows does.
var specialDir = regexp.MustCompile(`^(internal|vendor|testdata|con|prn|aux|nul|com[1-9]|lpt[1-9]|)$`)

// DirOf returns the directory of an AIDL package that is in no import cycle.
func (o Options) DirOf(aidlPackage string) string {
	if aidlPackage == "" || aidlPackage == o.TrimPrefix {
		return ""
	}
	parts := strings.Split(strings.TrimPrefix(aidlPackage, o.TrimPrefix+"."), ".")
	for i, part := range parts {
		if parts[i] = strings.ToLower(strings.TrimLeft(part, "_")); specialDir.MatchString(parts[i]) {
			parts[i] += "pkg"
		}
	}
	return path.Join(parts...)
}

func packageName(base string) string {
	name := strings.TrimLeft(lowerAlphanumeric(base), "0123456789")
	if name == "" || token.IsKeyword(name) || name == "main" || name == "init" || name == "documentation" {
		name += "pkg"
	}
	return name
}

// layOut gives each AIDL package a Go package, and each Go package the names of its imports.
func (g *generator) layOut(files []*model.File) error {
	for _, f := range files {
		user := g.place(f.Package)
		for _, d := range UsedDecls(f) {
			if d.Binding == nil || d.Binding.ImportPath == "" {
				if used := g.place(d.Package); used != user {
					user.imported = append(user.imported, used)
				}
			}
		}
	}
	if err := g.mergeCycles(); err != nil {
		return err
	}
	for _, f := range files {
		user := g.packages[f.Package]
		for _, d := range UsedDecls(f) {
			switch used := g.packageOf(d); {
			case used.importPath == user.importPath && d.Binding != nil:
				user.names[d.Binding.Name] = true
			case used.importPath != user.importPath && user.aliases[used.importPath] == "":
				alias := used.name
				if reserved(alias) || slices.Contains(otherLocals, alias) {
					alias += "pkg"
				}
				if user.names[alias] {
					alias = packageName(path.Base(path.Dir(used.importPath)) + alias + "pkg")
				}
				user.aliases[used.importPath] = user.names.claim(alias)
			}
		}
	}
	return nil
}

// place returns the Go package in the directory of an AIDL package.
func (g *generator) place(aidlPackage string) *goPackage {
	if p := g.packages[aidlPackage]; p != nil {
		return p
	}
	dir := g.DirOf(aidlPackage)
	p := g.dirs[dir]
	if p == nil {
		p = &goPackage{
			aidlName: aidlPackage, dir: dir, importPath: path.Join(g.ImportPath, dir),
			name:  cmp.Or(g.PackageName(dir), packageName(path.Base(cmp.Or(dir, g.DirName)))),
			files: scope{}, names: scope{}, aliases: map[string]string{},
		}
	} else {
		g.Warnings = append(g.Warnings, fmt.Sprintf("packages %q and %q share the directory %s", p.aidlName, aidlPackage, cmp.Or(dir, ".")))
	}
	g.packages[aidlPackage], g.dirs[dir] = p, p
	return p
}

func (g *generator) packageOf(d *model.Decl) *goPackage {
	if b := d.Binding; b != nil && b.ImportPath != "" {
		return &goPackage{importPath: b.ImportPath, name: packageName(path.Base(b.ImportPath))}
	}
	return g.packages[d.Package]
}

// UsedDecls returns the declarations that the code for f names.
func UsedDecls(f *model.File) (used []*model.Decl) {
	var visit func(*model.Type)
	visit = func(t *model.Type) {
		if t.Elem != nil {
			visit(t.Elem)
		}
		if t.Key != nil {
			visit(t.Key)
		}
		if t.Decl != nil {
			used = append(used, t.Decl)
		}
		for _, arg := range t.Args {
			visit(arg)
		}
	}
	for _, d := range f.Decls {
		for _, v := range slices.Concat(d.Fields, d.Constants) {
			visit(v.Type)
		}
		for _, m := range d.Methods {
			for _, t := range m.Types() {
				visit(t)
			}
		}
	}
	return used
}
