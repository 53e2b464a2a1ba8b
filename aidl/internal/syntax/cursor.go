package syntax

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxNesting bounds declarations, types and expressions, and with them every recursion over the tree.
const maxNesting = 500

type parser struct {
	lex   *lexer
	at    int // in lex.tokens
	depth int
	diags *Diagnostics
}

// abandon is the panic that gives up on the current element. Only attempt recovers it.
type abandon struct{}

// peek stays a token ahead, since scanning one is what finds the remark on the one before.
func (p *parser) peek(ahead int) token {
	for len(p.lex.tokens) <= p.at+ahead+1 {
		p.lex.scan()
	}
	return p.lex.tokens[p.at+ahead]
}

// forget drops the tokens before the last one read, so that memory does not grow with the file.
func (p *parser) forget() {
	if p.at > len(p.lex.tokens)/2 {
		p.lex.tokens, p.at = slices.Delete(p.lex.tokens, 0, p.at-1), 1
	}
}

func (p *parser) next() token {
	t := p.peek(0)
	if t.kind != tokEOF {
		p.at++
	}
	return t
}

func (t token) is(text string) bool {
	return t.text == text && (t.kind == tokIdent || t.kind == tokPunct)
}

func (t token) String() string {
	switch t.kind {
	case tokEOF:
		return "the end of the file"
	case tokString, tokChar:
		return "a quoted literal"
	}
	return fmt.Sprintf("%.*q", maxExcerpt, t.text)
}

func (p *parser) is(text string) bool { return p.peek(0).is(text) }

func (p *parser) done() bool { return p.peek(0).kind == tokEOF }

func (p *parser) accept(text string) bool {
	if !p.is(text) {
		return false
	}
	p.at++
	return true
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.unexpected(strconv.Quote(text))
	}
}

// semicolon ends an element. One that is missing at the end of a line is reported there, and
// the element is kept.
func (p *parser) semicolon() {
	if p.accept(";") {
		return
	}
	last := p.peek(-1)
	if p.peek(0).pos.Line() == last.pos.Line() && !p.is("}") {
		p.unexpected(`";"`)
	}
	p.diags.Add(Pos{last.pos.Source, last.end}, `missing ";"`)
}

func (p *parser) unexpected(want string) {
	p.fail(p.peek(0).pos, "expected %s, found %s", want, p.peek(0))
}

func (p *parser) fail(pos Pos, format string, args ...any) {
	p.diags.Add(pos, format, args...)
	panic(abandon{})
}

// descend counts one level of nesting until the function that it returns is called.
func (p *parser) descend() (ascend func()) {
	depth := p.depth
	if p.depth++; p.depth > maxNesting {
		p.fail(p.peek(0).pos, "nested more than %d deep", maxNesting)
	}
	return func() { p.depth = depth }
}

// attempt parses one element. After a mistake it skips past the separator that ends the
// element, so that later mistakes are found too. An element cannot be abandoned once one inside
// it has been attempted.
func (p *parser) attempt(separator string, parse func()) {
	p.forget()
	start, depth := p.at, p.depth
	defer func() {
		switch r := recover(); r {
		case nil:
		case abandon{}:
			p.at, p.depth = start, depth
			p.skipElement(separator)
		default:
			panic(r)
		}
	}()
	parse()
}

func (p *parser) skipElement(separator string) {
	for first, open := true, 0; !p.done(); first = false {
		if p.is("}") && open == 0 && !first {
			return
		}
		p.forget()
		switch t := p.next(); {
		case t.is("{"):
			open++
		case t.is("}"):
			// A body ends its element; an array literal is followed by more of it.
			if open--; open <= 0 && (p.peek(0).kind != tokPunct || p.is("@")) {
				return
			}
		case t.is(separator) && open <= 0:
			return
		}
	}
}

func (p *parser) ident(what string) Name {
	if p.peek(0).kind != tokIdent {
		p.unexpected(what)
	}
	t := p.next()
	return Name{t.pos, t.text}
}

func (p *parser) dottedName(what string) Name {
	first := p.ident(what)
	parts := []string{first.Text}
	for p.accept(".") {
		if p.is("*") {
			p.fail(p.peek(0).pos, "AIDL has no wildcard imports; name each type")
		}
		if parts = append(parts, p.ident("a name").Text); len(parts) > maxNesting {
			p.fail(first.Pos, "name has more than %d parts", maxNesting)
		}
	}
	return Name{first.Pos, strings.Join(parts, ".")}
}

// list parses items separated by commas, up to and including the closing token.
func (p *parser) list(closing string, item func()) {
	for !p.accept(closing) {
		item()
		if !p.accept(",") && !p.is(closing) {
			p.unexpected(`"," or ` + strconv.Quote(closing))
		}
	}
}
