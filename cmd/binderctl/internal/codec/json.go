// Package codec builds requests from a command line and turns replies into JSON, for objects that
// this program has no generated code for. An interface's description comes from its server, and is
// trusted no more than its replies.
package codec

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// The functions here check one parsed JSON value: nil, bool, json.Number, string, []any or
// map[string]any.

// parse keeps numbers as text, so that none loses a digit.
func parse(text []byte) (any, error) {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	if !utf8.Valid(text) {
		return nil, errors.New("the JSON is not UTF-8")
	}
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	var v any
	if err := dec.Decode(&v); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fmt.Errorf("bad JSON at byte %d: %w (in JSON, text, names and hexadecimal go in double quotes)", syntax.Offset, err)
		}
		return nil, errors.New("bad JSON: it ends too soon")
	}
	end := dec.InputOffset()
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("bad JSON: more follows the value that ends at byte %d", end)
	}
	return v, checkLossless(text)
}

// mismatch is the error for a value that is not what its place needs.
func mismatch(v any, want string) error {
	var got string
	switch v := v.(type) {
	case nil:
		got = "null"
	case string:
		got = fmt.Sprintf("%.60q", v)
	case []any:
		got = fmt.Sprintf("an array of %d", len(v))
	case map[string]any:
		got = fmt.Sprintf("an object with the keys %.60q", sortedKeys(v))
	default:
		got = fmt.Sprint(v)
	}
	return fmt.Errorf("got %s, want %s", got, want)
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

// choices lists the names of items, for an error.
func choices[T any](items []T, name func(T) string) string {
	if len(items) == 0 {
		return "none"
	}
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = name(item)
	}
	return strings.Join(names, ", ")
}

func as[T any](v any, want string) (T, error) {
	t, ok := v.(T)
	if !ok {
		return t, mismatch(v, want)
	}
	return t, nil
}

// single returns the only member of an object.
func single(v any) (key string, value any, ok bool) {
	if object, _ := v.(map[string]any); len(object) == 1 {
		for key, value := range object {
			return key, value, true
		}
	}
	return "", nil, false
}

// utf8String refuses bytes that would become U+FFFD on their way to UTF-16.
func utf8String(v any) (string, error) {
	s, err := as[string](v, "a string")
	if !utf8.ValidString(s) {
		return "", errNotUTF8
	}
	return s, err
}

func char(v any) (uint16, error) {
	if s, ok := v.(string); ok {
		if units := utf16.Encode([]rune(s)); len(units) == 1 {
			return units[0], nil
		}
	} else if n, err := integerIn(v, 0, math.MaxUint16); err == nil {
		return uint16(n), nil
	}
	return 0, mismatch(v, "one UTF-16 unit, as a string or as a number up to 65535")
}

// showFloat returns what encodes as f: JSON has no numbers for those that are not finite.
func showFloat[F float32 | float64](f F) any {
	switch wide := float64(f); {
	case math.IsNaN(wide):
		return "NaN"
	case math.IsInf(wide, 1):
		return "Infinity"
	case math.IsInf(wide, -1):
		return "-Infinity"
	}
	return f
}

// showChar returns a string, or a number for half a surrogate pair.
func showChar(c uint16) any {
	if utf16.IsSurrogate(rune(c)) {
		return c
	}
	return string(rune(c))
}

// A placeError says where in a value a mistake is.
type placeError struct {
	place string
	err   error
}

func (e *placeError) Error() string { return strings.TrimPrefix(e.place, ".") + ": " + e.err.Error() }
func (e *placeError) Unwrap() error { return e.err }

// maxPlace is about the longest place that an error spells out.
const maxPlace = 200

func within(step string, err error) error {
	inner, ok := errors.AsType[*placeError](err)
	switch {
	case err == nil:
		return nil
	case !ok:
		return &placeError{step, err}
	case len(inner.place) > maxPlace:
		return &placeError{step + "…", inner.err}
	}
	return &placeError{step + inner.place, inner.err}
}

func inMember(name string, err error) error {
	if err == nil {
		return nil
	}
	return within("."+name, err)
}

func inElement(i int, err error) error {
	if err == nil {
		return nil
	}
	return within(fmt.Sprintf("[%d]", i), err)
}
