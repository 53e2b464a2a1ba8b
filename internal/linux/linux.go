// Package linux is where the module's code parts by operating system. It has the names of package unix
// that only Linux has. On Linux they are aliases and wrappers that the compiler inlines; elsewhere the
// calls fail, so the packages above compile unchanged.
//
// The build tag gobinder_portable selects the other systems' side on Linux, to test it.
package linux

import (
	"errors"
	"fmt"
)

// Needed returns the error for something that cannot be done unless [Present] is true.
func Needed(what string) error { return fmt.Errorf("%s needs Linux: %w", what, errors.ErrUnsupported) }
