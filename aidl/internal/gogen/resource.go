package gogen

import (
	"fmt"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
)

// contents is a kind of value, and the parcelables and unions that have one inside, however deep.
type contents struct {
	is      func(*model.Type) bool
	holders map[*model.Decl]bool
}

func findContents(files []*model.File, is func(*model.Type) bool) contents {
	c := contents{is, map[*model.Decl]bool{}}
	var found []*model.Decl
	users := map[*model.Decl][]*model.Decl{}
	for _, f := range files {
		for _, d := range f.Decls {
			for _, field := range d.Fields {
				if t := innermost(field.Type); is(t) {
					found = append(found, d)
				} else {
					users[t.Decl] = append(users[t.Decl], d)
				}
			}
		}
	}
	for ; len(found) > 0; found = found[1:] {
		if d := found[0]; !c.holders[d] {
			c.holders[d], found = true, append(found, users[d]...)
		}
	}
	return c
}

func innermost(t *model.Type) *model.Type {
	for t.Elem != nil {
		t = t.Elem
	}
	return t
}

// in reports whether a value of t can be or hold one.
func (c contents) in(t *model.Type) bool { return c.is(innermost(t)) || c.holders[innermost(t).Decl] }

// A resource is a kind of value that its holder must free.
type resource struct {
	contents
	statement string // frees the one that %s names
	method    string // of a parcelable or union, frees all in it
	does      string
}

func (g *generator) findResources(files []*model.File) {
	g.files = resource{findContents(files, isFile), "_ = %s.Close()", "CloseFiles", "closes the files"}
	g.blobs = resource{findContents(files, isBlob), "%s.Release()", "ReleaseBlobs", "releases the blobs"}
	g.placeholders = findContents(files, isPlaceholder)
}

// free returns statements that free the resources in v, or "" if it can hold none.
func (r resource) free(v string, t *model.Type) string {
	switch {
	case !r.in(t):
		return ""
	case r.is(t):
		return fmt.Sprintf(r.statement, operand(v))
	case isPointer(t):
		return fmt.Sprintf("if %s != nil {\n%s\n}", v, r.free(v, nonNull(t)))
	case t.Elem != nil:
		return fmt.Sprintf("for _, e := range %s {\n%s\n}", v, r.free("e", t.Elem))
	}
	return operand(v) + "." + r.method + "()"
}

// freeingMethods writes a method of d for each kind of resource that it can hold.
func (f *file) freeingMethods(d *model.Decl, self string, fields []string) {
	for _, r := range []resource{f.files, f.blobs} {
		var statements []string
		for i, field := range d.Fields {
			if s := r.free("v."+fields[i], field.Type); s != "" {
				statements = append(statements, s)
			}
		}
		if statements != nil {
			f.line("\n// %s %s in v.\nfunc (v *%s) %[1]s() {\n%[4]s\n}", r.method, r.does, self, strings.Join(statements, "\n"))
		}
	}
}
