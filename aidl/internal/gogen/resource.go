package gogen

import (
	"fmt"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
)

// A resource is a kind of value that its holder must free.
type resource struct {
	is        func(*model.Type) bool
	statement string // frees the one that %s names
	method    string // of a parcelable or union, frees all in it
	does      string
}

var (
	ownedFiles = resource{isFile, "_ = %s.Close()", "CloseFiles", "closes the files"}
	ownedBlobs = resource{isBlob, "%s.Release()", "ReleaseBlobs", "releases the blobs"}
)

// free returns statements that free the resources in v, or "" if it can hold none.
func (r resource) free(v string, t *model.Type) string {
	switch {
	case !t.Carries(r.is):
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
	for _, r := range []resource{ownedFiles, ownedBlobs} {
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
