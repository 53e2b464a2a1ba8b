package host

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A source says where and how a file writes each key. The decoder tells neither: it matches keys in
// any letter case, and lets a second spelling replace the first. The zero source is that of a Config
// made in Go.
type source struct {
	path     string
	places   map[key]place // by the key's proper spelling
	misspelt []Warning
}

type place struct {
	line     int
	spelling string
}

// line returns the line that sets k. For a setting that is missing, it is the line of the nearest
// table around it.
func (s *source) line(k key) int {
	for ; k != ""; k = k[:max(0, strings.LastIndexAny(string(k), ".["))] {
		if p, ok := s.places[k]; ok {
			return p.line
		}
	}
	return 0
}

// cite names k for the text of a warning about another key.
func (s *source) cite(k key) string {
	if line := s.line(k); line > 0 {
		return fmt.Sprintf("%s on line %d", k, line)
	}
	return string(k)
}

// scan reads a document that the decoder has accepted. It fails if a key is spelt in two ways.
func scan(path string, document []byte) (*source, error) {
	s := scanner{source: &source{path: path, places: make(map[key]place)}, tables: make(map[key]int)}
	for i, b := range document {
		if b == '\n' {
			s.lineEnds = append(s.lineEnds, i)
		}
	}
	var parser unstable.Parser
	parser.Reset(document)
	var table key
	for parser.NextExpression() {
		if node := parser.Expression(); node.Kind == unstable.KeyValue {
			s.value(s.follow(table, node), node.Value())
		} else {
			table = s.follow("", node)
		}
	}
	return s.source, errors.Join(s.clashes...)
}

type scanner struct {
	*source
	lineEnds []int
	tables   map[key]int // how many tables each [[array]] has had so far
	clashes  []error
}

func (s *scanner) lineOf(node *unstable.Node) int {
	before, _ := slices.BinarySearch(s.lineEnds, int(node.Raw.Offset))
	return before + 1
}

// follow returns the key that a header or an assignment names within the table k.
func (s *scanner) follow(k key, node *unstable.Node) key {
	for parts := node.Key(); parts.Next(); {
		here := place{line: s.lineOf(parts.Node()), spelling: string(parts.Node().Data)}
		k = s.field(k, here)
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			s.tables[k]++
		}
		// The decoder also takes a plain [names] or [services], as a list of one.
		if (k == "names" || k == "services") && (node.Kind != unstable.KeyValue || !parts.IsLast()) {
			k = k.index(max(0, s.tables[k]-1))
			if _, ok := s.places[k]; !ok {
				s.places[k] = here
			}
		}
	}
	return k
}

// field notes a key of table, and returns it as properly spelt.
func (s *scanner) field(table key, here place) key {
	name := here.spelling
	if table != "permissions" { // whose keys are the user's own names
		name = strings.ToLower(name) // as the decoder folds it
	}
	k := table.field(name)
	switch first, seen := s.places[k]; {
	case !seen:
		s.places[k] = here
		if name != here.spelling {
			s.misspelt = append(s.misspelt, Warning{
				File: s.path, Line: here.line, Key: string(k),
				Text: fmt.Sprintf("the key is written in another letter case, as %+q; write %q", here.spelling, name),
			})
		}
	case first.spelling != here.spelling:
		s.clashes = append(s.clashes, fmt.Errorf("%s:%d: %s: %+q here and %+q on line %d are two spellings of one key; write %q, and set each value once",
			s.path, here.line, k, here.spelling, first.spelling, first.line, name))
	}
	return k
}

func (s *scanner) value(k key, node *unstable.Node) {
	for i, children := 0, node.Children(); children.Next(); i++ {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			s.value(s.follow(k, child), child.Value())
			continue
		}
		if child.Raw.Length > 0 {
			s.places[k.index(i)] = place{line: s.lineOf(child)}
		}
		s.value(k.index(i), child)
	}
}
