package arrived

import (
	"os"
	"reflect"
)

// blockOnFd marks f, which nobody else has yet, as package os marks the files that it has made non-blocking.
// No exported function does that. Should a release of Go lack the field, f stays as os.NewFile made it, and
// this package's tests fail.
func blockOnFd(f *os.File) {
	if mark := reflect.ValueOf(f).Elem().FieldByName("nonblock"); mark.Kind() == reflect.Bool {
		*(*bool)(mark.Addr().UnsafePointer()) = true
	}
}
