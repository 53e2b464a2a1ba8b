package check

import (
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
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
	if imported := s.imported(head); imported != "" {
		qualified = imported + name[len(head):]
		return c.find(qualified), qualified
	}
	if sibling := c.find(model.Qualify(s.file.Package, name)); sibling != nil {
		return sibling, sibling.Name()
	}
	return c.find(name), name
}

// imported returns the qualified name that the file of s gives a simple one, if it does.
func (s *symbol) imported(simple string) string {
	for _, d := range s.file.Decls {
		if pkg, local := splitName(d.Name.Text); local == simple {
			if pkg == "" {
				pkg = s.file.Package
			}
			return model.Qualify(pkg, local)
		}
	}
	for _, imp := range s.file.Imports {
		if model.Simple(imp.Text) == simple {
			return imp.Text
		}
	}
	return ""
}
