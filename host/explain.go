package host

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// wrongType matches the decoder's complaint, which speaks of Go types that mean nothing to a reader.
var wrongType = regexp.MustCompile(`^cannot (?:decode TOML|store an?) (.+?) (?:into|in) (?:struct field .+? of type |an? )?(.+)$`)

// explain rewords an error of the decoder.
func explain(path string, document []byte, err error) error {
	at := func(e *toml.DecodeError, cause string) error {
		line, _ := e.Position()
		var k key
		for _, part := range e.Key() {
			k = k.field(part)
		}
		if k != "" {
			cause = string(k) + ": " + cause
		}
		return fmt.Errorf("%s:%d: %s", path, line, cause)
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		var all []error
		for i := range unknown.Errors {
			e, cause := &unknown.Errors[i], "unknown key"
			if k := e.Key(); len(k) > 2 && strings.ToLower(k[0]) == "permissions" {
				cause += `; a permission with dots in its name needs quotes, as in [permissions."a.b"]`
			}
			all = append(all, at(e, cause))
		}
		return errors.Join(all...)
	}
	if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		cause := strings.TrimPrefix(e.Error(), "toml: ")
		if parts := wrongType.FindStringSubmatch(cause); parts != nil {
			cause = fmt.Sprintf("expected %s, found %s", describeType(parts[2]), parts[1])
			if parts[1] == "string" && (parts[2] == "int" || parts[2] == "bool") {
				cause += "; write it without quotes"
			}
		} else if line, _ := e.Position(); line > 0 {
			cause += syntaxAdvice(cause, strings.Split(string(document), "\n")[line-1])
		}
		return at(e, cause)
	}
	return fmt.Errorf("%s: %w", path, err)
}

func describeType(goType string) string {
	switch {
	case strings.HasPrefix(goType, "[]struct"):
		return "a list of tables, each headed in [[double brackets]]"
	case strings.HasPrefix(goType, "[]"), goType == "slice":
		return "a list in [brackets]"
	case strings.HasPrefix(goType, "int"):
		return "a whole number"
	case goType == "bool":
		return "true or false"
	case goType == "string", strings.HasSuffix(goType, "host.scalar"):
		return "a string"
	}
	return "a table"
}

// Values that people often leave without quotes, such as 16 MiB, 10s or a name.
var unquoted = regexp.MustCompile(`^[^#"']*=\s*(\d[\d._]* ?[A-Za-z]+|[A-Za-z/][\w./-]*)\s*(?:#.*)?$`)

// syntaxAdvice says how to mend a line that is not TOML, if its mistake is a common one.
func syntaxAdvice(cause, line string) string {
	line = strings.TrimSuffix(line, "\r")
	odd := strings.IndexFunc(line, func(c rune) bool { return c != '\t' && invisible(c) })
	switch value := unquoted.FindStringSubmatch(line); {
	case strings.Contains(cause, "already"):
		return "; give it once"
	case strings.Contains(line, "\r"):
		return "; save the file with LF or CRLF at the ends of its lines"
	case odd >= 0:
		return fmt.Sprintf("; the line holds the invisible character %U, so type it afresh", []rune(line[odd:])[0])
	case strings.HasPrefix(line, "```"):
		return "; take out the lines of the Markdown fence"
	case strings.ContainsAny(line, "“”‘’"):
		return `; if the line has curly quotes around a string, write straight ones (")`
	case strings.Contains(line, `\`):
		return "; in double quotes a backslash starts an escape, so write a path with / or in 'single quotes'"
	case value != nil && (strings.EqualFold(value[1], "true") || strings.EqualFold(value[1], "false")):
		return "; write true or false, in lower case"
	case value != nil:
		return "; write text in quotes, as in " + strconv.Quote(value[1])
	}
	return ""
}
