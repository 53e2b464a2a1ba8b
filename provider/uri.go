package provider

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/gobinder/gobinder/binder"
)

const (
	scheme        = "content://"
	servicePrefix = "content/"
	maxPath       = 4096
)

// parseURI takes the path as it is written: nothing is unescaped, so what is checked is what is used.
func parseURI(uri string) (authority, path string, err error) {
	rest, ok := strings.CutPrefix(uri, scheme)
	if authority, path, _ = strings.Cut(rest, "/"); !ok || authority == "" {
		return "", "", fmt.Errorf("%w: %.100q is not of the form %sauthority/path", binder.ErrIllegalArgument, uri, scheme)
	}
	return authority, path, checkPath(path)
}

func formatURI(authority, path string) string {
	return strings.TrimSuffix(scheme+authority+"/"+path, "/")
}

func checkPath(path string) error {
	if err := atMost("the path's length", len(path), maxPath); err != nil || path == "" {
		return err
	}
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "" || segment == "." || segment == ".." || strings.ContainsFunc(segment, unicode.IsControl) {
			return fmt.Errorf("%w: the path %.100q has the segment %.100q", binder.ErrIllegalArgument, path, segment)
		}
	}
	return nil
}

// within reports whether path is parent or lies below it.
func within(path, parent string) bool {
	rest, ok := strings.CutPrefix(path, parent)
	return ok && (parent == "" || rest == "" || rest[0] == '/')
}
