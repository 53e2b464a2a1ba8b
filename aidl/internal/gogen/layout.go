package gogen

import (
	"cmp"
	"fmt"
	"go/token"
	"maps"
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
	dir      string
	files    scope
	names    scope
	aliases  map[string]string // the name of each import, by path
	imported []*goPackage
}

// specialDir matches the directory names that mean something to the go command, or that it
// refuses because Windows does.
var specialDir = regexp.MustCompile(`^(internal|vendor|testdata|con|prn|aux|nul|com[1-9]|lpt[1-9]|)$`)

func (g *generator) dirOf(aidlPackage string) string {
	if aidlPackage == "" || aidlPackage == g.TrimPrefix {
		return ""
	}
	parts := strings.Split(strings.TrimPrefix(aidlPackage, g.TrimPrefix+"."), ".")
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
func (g *generator) layOut(files []*model.File) {
	g.packages = map[string]*goPackage{}
	byDir := map[string]*goPackage{}
	place := func(aidlPackage string) *goPackage {
		dir := g.dirOf(aidlPackage)
		if byDir[dir] == nil {
			byDir[dir] = &goPackage{
				dir: dir, importPath: path.Join(g.ImportPath, dir),
				name:  cmp.Or(g.PackageName(dir), packageName(path.Base(cmp.Or(dir, g.DirName)))),
				files: scope{}, names: scope{}, aliases: map[string]string{},
			}
		}
		g.packages[aidlPackage] = byDir[dir]
		return byDir[dir]
	}
	for _, f := range files {
		user := place(f.Package)
		for _, d := range usedDecls(f) {
			if d.Binding == nil || d.Binding.ImportPath == "" {
				if used := place(d.Package); !slices.Contains(user.imported, used) {
					user.imported = append(user.imported, used)
				}
			}
		}
	}
	g.mergeCycles(byDir)
	for _, f := range files {
		user := g.packages[f.Package]
		for _, d := range usedDecls(f) {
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
}

func (g *generator) packageOf(d *model.Decl) *goPackage {
	if b := d.Binding; b != nil && b.ImportPath != "" {
		return &goPackage{importPath: b.ImportPath, name: packageName(path.Base(b.ImportPath))}
	}
	return g.packages[d.Package]
}

// usedDecls returns the declarations that the code for f names.
func usedDecls(f *model.File) (used []*model.Decl) {
	var visit func(*model.Type)
	visit = func(t *model.Type) {
		if t.Elem != nil {
			visit(t.Elem)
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

// mergeCycles moves packages that import each other, which Go forbids, into the first of them.
func (g *generator) mergeCycles(byDir map[string]*goPackage) {
	reaches := map[*goPackage]map[*goPackage]bool{}
	for _, start := range byDir {
		seen := map[*goPackage]bool{}
		for queue := []*goPackage{start}; len(queue) > 0; queue = queue[1:] {
			if !seen[queue[0]] {
				seen[queue[0]] = true
				queue = append(queue, queue[0].imported...)
			}
		}
		reaches[start] = seen
	}
	dirs := slices.Sorted(maps.Keys(byDir))
	for _, name := range slices.Sorted(maps.Keys(g.packages)) {
		own := g.packages[name]
		first := byDir[dirs[slices.IndexFunc(dirs, func(dir string) bool {
			return reaches[own][byDir[dir]] && reaches[byDir[dir]][own]
		})]]
		if first != own {
			g.packages[name] = first
			g.Warnings = append(g.Warnings, fmt.Sprintf(
				"package %s is in an import cycle, so its types are in directory %s", name, cmp.Or(first.dir, ".")))
		}
	}
}
