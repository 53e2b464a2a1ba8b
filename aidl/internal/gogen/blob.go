package gogen

import (
	"fmt"
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

func isBlob(t *model.Type) bool { return t.Kind == schema.Blob }

// namesBlob reports whether the Go type of t is spelled with package blob.
func namesBlob(t *model.Type) bool {
	return t != nil && (isBlob(t) || namesBlob(t.Elem) || slices.ContainsFunc(t.Args, namesBlob))
}

// blobPackage returns the name under which f imports package blob. It cannot be reserved as the other
// runtime packages are, which would rename things in code that has no blobs.
func (f *file) blobPackage() string {
	name := "blob"
	for f.pkg.names[name] {
		name += "pkg"
	}
	return name
}

func (f *file) blobType() string {
	const path = runtimeModule + "/blob"
	name := f.blobPackage()
	if f.imports[path] = fmt.Sprintf("%q", path); name != "blob" {
		f.imports[path] = name + " " + f.imports[path]
	}
	return "*" + name + ".Blob"
}

// releaseAtReturn writes the stub's release of the blobs in v. Releasing twice is harmless, so an
// argument may also be the result.
func (f *file) releaseAtReturn(m method, v string, t *model.Type) {
	switch statements := f.blobs.free(v, t); {
	case statements == "" || m.KeepsBlobs:
	case isBlob(t):
		f.line("defer %s", statements)
	default:
		f.line("defer func() {\n%s\n}()", statements)
	}
}
