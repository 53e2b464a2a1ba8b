package host

import (
	"fmt"
	"regexp"
	"strconv"
)

// A key names a setting as the configuration file would, such as names[1].find.users[0].
type key string

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func (k key) field(name string) key {
	if !bareKey.MatchString(name) {
		name = strconv.Quote(name)
	}
	if k == "" {
		return key(name)
	}
	return k + "." + key(name)
}

func (k key) index(i int) key { return key(fmt.Sprintf("%s[%d]", k, i)) }

func (k key) wrong(cause error) error { return &settingError{key: k, cause: cause} }

// A settingError is a mistake in a Config.
type settingError struct {
	key   key
	cause error
}

func (e *settingError) Error() string { return fmt.Sprintf("%s: %v", e.key, e.cause) }
func (e *settingError) Unwrap() error { return e.cause }
