package host

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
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

// lineOf returns the line on which a well-formed document sets k. For a setting that is missing, it
// is the line of the nearest table around it.
func lineOf(document []byte, k key) int {
	l := locator{target: k, arrays: make(map[key]int)}
	l.parser.Reset(document)
	var table key
	for l.parser.NextExpression() {
		if node := l.parser.Expression(); node.Kind == unstable.KeyValue {
			l.keyValue(table, node)
		} else {
			table = l.path("", node)
		}
	}
	return l.line
}

type locator struct {
	parser  unstable.Parser
	arrays  map[key]int // how many tables each [[array]] has had so far
	target  key
	closest key
	line    int
}

// see notes that k is written at node. Keys match in any case, as they do in the decoder.
func (l *locator) see(k key, node *unstable.Node) {
	rest, ok := strings.CutPrefix(strings.ToLower(string(l.target)), strings.ToLower(string(k)))
	if ok && (rest == "" || rest[0] == '.' || rest[0] == '[') && len(k) > len(l.closest) && node.Raw.Length > 0 {
		l.closest, l.line = k, l.parser.Shape(node.Raw).Start.Line
	}
}

// path follows the dotted key of a header or an assignment.
func (l *locator) path(k key, node *unstable.Node) key {
	for parts := node.Key(); parts.Next(); {
		k = k.field(string(parts.Node().Data))
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			l.arrays[k]++
		}
		if n := l.arrays[k]; n > 0 {
			k = k.index(n - 1)
		}
		l.see(k, parts.Node())
	}
	return k
}

func (l *locator) keyValue(table key, node *unstable.Node) {
	l.value(l.path(table, node), node.Value())
}

func (l *locator) value(k key, node *unstable.Node) {
	l.see(k, node)
	for i, children := 0, node.Children(); children.Next(); i++ {
		if node.Kind == unstable.InlineTable {
			l.keyValue(k, children.Node())
		} else {
			l.value(k.index(i), children.Node())
		}
	}
}
