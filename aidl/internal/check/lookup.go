package check

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

// outer returns a dotted name without its last part.
func outer(name string) string { return name[:max(0, strings.LastIndexByte(name, '.'))] }

func capitalised(name string) bool { return name != "" && 'A' <= name[0] && name[0] <= 'Z' }

// splitName divides a qualified name at its first capitalised part.
func splitName(name string) (pkg, local string) {
	parts := strings.Split(name, ".")
	i := 0
	for i < len(parts)-1 && !capitalised(parts[i]) {
		i++
	}
	return strings.Join(parts[:i], "."), strings.Join(parts[i:], ".")
}

// lookup finds the type that name means inside s: one nested in s or around it, an import, one
// in the same package, or a qualified name. If none is declared, the symbol is nil, and the
// qualified name is what the imports make of name.
func (c *checker) lookup(s *symbol, name string) (found *symbol, qualified string) {
	for scope := s; scope != nil; scope = scope.parent {
		if nested := c.symbols[scope.Name()+"."+name]; nested != nil {
			return nested, nested.Name()
		}
	}
	head, _, _ := strings.Cut(name, ".")
	if imported := c.visible[s.file][head]; imported != "" {
		qualified = imported + name[len(head):]
		return c.find(qualified), qualified
	}
	if sibling := c.find(model.Qualify(s.file.Package, name)); sibling != nil {
		return sibling, sibling.Name()
	}
	return c.find(name), name
}

// declareImports notes the qualified name that f gives each simple one. Its own types come first.
func (c *checker) declareImports(f *syntax.File) {
	visible := map[string]string{}
	for _, imp := range f.Imports {
		simple := model.Simple(imp.Text)
		if other, ok := visible[simple]; ok && other != imp.Text {
			c.diags.Add(imp.Pos, "import %s conflicts with import %s", imp.Text, other)
		}
		visible[simple] = imp.Text
	}
	for _, d := range slices.Backward(f.Decls) {
		pkg, local := splitName(d.Name.Text)
		own := model.Qualify(cmp.Or(pkg, f.Package), local)
		if other, ok := visible[local]; ok && other != own {
			c.warn(d.Name.Pos, "%s means %s in this file, not %s", local, own, other)
		}
		visible[local] = own
	}
	c.visible[f] = visible
}
