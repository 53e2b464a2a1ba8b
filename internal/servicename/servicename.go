// Package servicename holds the rules for service names and for the patterns that match them.
package servicename

import (
	"errors"
	"fmt"
	"strings"
)

// MaxLength is the longest name or pattern, in bytes.
const MaxLength = 255

// Names are printed in logs, terminals and graphs, so they hold nothing that needs quoting there.
const punctuation = "._-/:@"

// ErrInvalid is matched by every error of this package.
var ErrInvalid = errors.New("invalid service name")

// Check reports why name cannot name a service.
func Check(name string) error { return check(name, punctuation) }

// CheckPattern is Check for a pattern, which may also hold stars.
func CheckPattern(pattern string) error { return check(pattern, punctuation+"*") }

func check(name, others string) error {
	if name == "" || len(name) > MaxLength {
		return fmt.Errorf("%w: %d bytes long, must be 1 to %d", ErrInvalid, len(name), MaxLength)
	}
	for _, r := range name {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		if !alphanumeric && !strings.ContainsRune(others, r) {
			return fmt.Errorf("%w: %+q holds %+q; use ASCII letters, digits and any of %s", ErrInvalid, name, r, others)
		}
	}
	return nil
}

// Match reports whether name fits pattern, in which a star stands for any run of characters.
func Match(pattern, name string) bool {
	head, pattern, starred := strings.Cut(pattern, "*")
	if !starred {
		return name == head
	}
	name, ok := strings.CutPrefix(name, head)
	for ok {
		var part string
		if part, pattern, starred = strings.Cut(pattern, "*"); !starred {
			return strings.HasSuffix(name, part)
		}
		// The earliest occurrence leaves the most for what follows, so nothing needs a second try.
		_, name, ok = strings.Cut(name, part)
	}
	return false
}
