package gogen

import (
	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

func isBlob(t *model.Type) bool { return t.Kind == schema.Blob }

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
