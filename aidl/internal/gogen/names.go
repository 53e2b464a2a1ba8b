package gogen

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

// declNames is a declaration's Go name, from which its other package-level names follow.
type declNames struct {
	typ string
	// constructors has the function that makes each field of a union.
	constructors []string
}

func (n declNames) constructor() string   { return "New" + n.typ }
func (n declNames) proxy() string         { return n.typ + "Proxy" }
func (n declNames) as() string            { return "As" + n.typ }
func (n declNames) newStub() string       { return "New" + n.typ + "Stub" }
func (n declNames) unimplemented() string { return "Unimplemented" + n.typ }
func (n declNames) descriptor() string    { return n.typ + "Descriptor" }
func (n declNames) version() string       { return n.typ + "InterfaceVersion" }
func (n declNames) hash() string          { return n.typ + "InterfaceHash" }
func (n declNames) stub() string          { return unexported(n.typ) + "Stub" }
func (n declNames) description() string   { return unexported(n.typ) + "Description" }

// family returns every package-level name that d takes if it is called n.
func (g *generator) family(d *model.Decl, n declNames) []string {
	switch {
	case d.Kind == model.Interface:
		return []string{
			n.typ, n.proxy(), n.as(), n.newStub(), n.unimplemented(), n.descriptor(), n.version(), n.hash(),
			n.stub(), n.description(),
		}
	case g.hasDefaults(d):
		return []string{n.typ, n.constructor()}
	}
	return []string{n.typ}
}

// nameDecls settles all package-level names. Where two collide, the plainer name goes to the
// outer declaration, then to the one in its own package, then to data over an interface.
func (g *generator) nameDecls(files []*model.File) {
	var decls []*model.Decl
	for _, f := range files {
		decls = append(decls, f.Decls...)
	}
	rank := func(d *model.Decl) int {
		r := 4 * strings.Count(d.Local, ".")
		if g.moved(d) {
			r += 2
		}
		if d.Kind == model.Interface {
			r++
		}
		return r
	}
	slices.SortFunc(decls, func(a, b *model.Decl) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Name(), b.Name()))
	})
	for _, d := range decls {
		g.nameDecl(d)
	}
	for _, d := range decls {
		n, taken := g.decls[d], g.packages[d.Package].names
		for _, k := range d.Constants {
			g.members[k] = g.claim(taken, n.typ+memberName(k.Name), d, k.Name)
		}
		if d.Kind == schema.Union {
			for _, field := range d.Fields {
				n.constructors = append(n.constructors, taken.claim(n.constructor()+exported(memberName(field.Name))))
			}
		}
	}
}

// claim takes a Go name for a member of d, and says so if it is not the one wanted.
func (g *generator) claim(taken scope, wanted string, d *model.Decl, member string) string {
	name := taken.claim(wanted)
	if name != wanted {
		g.warnRenamed(d.Name()+"."+member, name)
	}
	return name
}

func (g *generator) warnRenamed(aidlName, goName string) {
	g.Warnings = append(g.Warnings, aidlName+" collides with another name in Go, so it is "+goName)
}

// moved reports whether an import cycle has put d in another package's directory.
func (g *generator) moved(d *model.Decl) bool { return g.packages[d.Package].dir != g.DirOf(d.Package) }

func (g *generator) nameDecl(d *model.Decl) {
	prefix, own := "", strings.ReplaceAll(d.Local, ".", "_")
	if d.Parent != nil {
		prefix, own = g.decls[d.Parent].typ, model.Simple(d.Local)
	}
	candidates := []string{exported(prefix + camel(own))}
	if d.Kind == model.Interface && len(own) > 2 && own[0] == 'I' && isUpper(own[1]) && own != strings.ToUpper(own) {
		candidates = slices.Insert(candidates, 0, prefix+camel(own[1:]))
	}
	if g.moved(d) {
		candidates = slices.Insert(candidates, 1, exported(camel(model.Simple(d.Package))+candidates[0]))
	}
	taken := g.packages[d.Package].names
	for i := 0; ; i++ {
		n := declNames{typ: candidates[i]}
		if family := g.family(d, n); !slices.ContainsFunc(family, func(name string) bool { return taken[name] }) {
			for _, name := range family {
				taken[name] = true
			}
			if g.decls[d] = &n; strings.HasSuffix(n.typ, "_") {
				g.warnRenamed(d.Name(), n.typ)
			}
			return
		}
		candidates = append(candidates, candidates[i]+"_")
	}
}

// fieldNames returns the exported names of the fields of d, avoiding those of its methods.
func (f *file) fieldNames(d *model.Decl, methods ...string) []string {
	taken := newScope(append([]string{"WriteParcel", "ReadParcel", "ParcelableName", "CloseFiles"}, methods...)...)
	taken[f.blobs.method] = f.blobs.holders[d]
	names := make([]string, len(d.Fields))
	for i, field := range d.Fields {
		names[i] = f.claim(taken, exported(memberName(field.Name)), d, field.Name)
	}
	return names
}

// localNames returns names for arguments or type parameters that hide nothing in use.
func (f *file) localNames(wanted []string, suffix string, avoid ...string) []string {
	taken := newScope(avoid...)
	names := make([]string, len(wanted))
	for i, name := range wanted {
		for reserved(name) || f.pkg.names[name] || taken[name] {
			name += suffix
		}
		names[i] = taken.claim(name)
	}
	return names
}
