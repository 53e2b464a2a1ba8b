package memtable

import (
	"bytes"
	"cmp"
	"regexp"
	"strings"

	"github.com/gobinder/gobinder/provider"
)

// maxTerms bounds the conditions of a selection and the columns of an order.
const maxTerms = 256

const nameSyntax = `[\pL\d_]+`

var (
	isName     = regexp.MustCompile(`^` + nameSyntax + `$`).MatchString
	andWord    = regexp.MustCompile(`(?i)\s+AND\s+`)
	comma      = regexp.MustCompile(`,`)
	oneTest    = regexp.MustCompile(`(?i)^(` + nameSyntax + `)(?:\s*(=|!=|<=?|>=?)\s*\?|\s+IS\s+(NOT\s+)?NULL)$`)
	oneSortKey = regexp.MustCompile(`(?i)^(` + nameSyntax + `)(?:\s+(?:ASC|(DESC)))?$`)
)

// A term is one part of a selection or an order: a column, and what its syntax captured after that.
type term struct {
	column int
	rest   []string
}

func (t *Table) parseTerms(text string, separator, syntax *regexp.Regexp, form string) (terms []term, err error) {
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	parts := separator.Split(text, maxTerms+1)
	if len(parts) > maxTerms {
		return nil, refuse("%.100q has more than %d terms", text, maxTerms)
	}
	for _, part := range parts {
		match := syntax.FindStringSubmatch(strings.TrimSpace(part))
		if match == nil {
			return nil, refuse("%.100q is not of the form %s", part, form)
		}
		column, err := t.column(match[1])
		if err != nil {
			return nil, err
		}
		terms = append(terms, term{column, match[2:]})
	}
	return terms, nil
}

// conditions select the rows for which they all hold.
type conditions []func(provider.Row) bool

func (all conditions) holds(row provider.Row) bool {
	for _, holds := range all {
		if !holds(row) {
			return false
		}
	}
	return true
}

func (t *Table) parseSelection(where provider.Selection) (all conditions, err error) {
	terms, err := t.parseTerms(where.Text, andWord, oneTest, `"column OP ?" or "column IS [NOT] NULL"`)
	if err != nil {
		return nil, err
	}
	if marks := strings.Count(where.Text, "?"); marks != len(where.Args) {
		return nil, refuse("the selection has %d question marks and %d arguments", marks, len(where.Args))
	}
	args := where.Args
	for _, term := range terms {
		operator, wantNull := term.rest[0], term.rest[1] == ""
		if operator == "" {
			all = append(all, func(row provider.Row) bool { return isNull(row[term.column]) == wantNull })
			continue
		}
		if err := t.checkType(term.column, args[0]); err != nil {
			return nil, err
		}
		all, args = append(all, comparison(term.column, operator, args[0])), args[1:]
	}
	return all, nil
}

// outcomes says, for each operator, whether it holds when the cell is less, equal and greater.
var outcomes = map[string][3]bool{
	"<": {true, false, false}, "=": {false, true, false}, ">": {false, false, true},
	">=": {false, true, true}, "!=": {true, false, true}, "<=": {true, true, false},
}

func comparison(column int, operator string, arg provider.Value) func(provider.Row) bool {
	holds := outcomes[operator]
	return func(row provider.Row) bool {
		return !isNull(arg) && !isNull(row[column]) && holds[compare(row[column], arg)+1]
	}
}

func isNull(v provider.Value) bool { return v.Type() == provider.TypeNull }

func compare(a, b provider.Value) int {
	switch {
	case a.Type() != b.Type():
		return cmp.Compare(a.Type(), b.Type())
	case a.Type() == provider.TypeInt:
		return cmp.Compare(a.Int(), b.Int())
	case a.Type() == provider.TypeFloat:
		return cmp.Compare(a.Float(), b.Float())
	case a.Type() == provider.TypeText:
		return cmp.Compare(a.Text(), b.Text())
	}
	return bytes.Compare(a.Bytes(), b.Bytes())
}

type ordering []term

func (t *Table) parseOrder(text string) (ordering, error) {
	return t.parseTerms(text, comma, oneSortKey, `"column [ASC|DESC]"`)
}

func (o ordering) compare(a, b provider.Row) int {
	for _, key := range o {
		order := compare(a[key.column], b[key.column])
		if descending := key.rest[0] != ""; descending {
			order = -order
		}
		if order != 0 {
			return order
		}
	}
	return 0
}
