package syntax

// precedence is that of C and Java.
var precedence = map[string]int{
	"||": 1, "&&": 2, "|": 3, "^": 4, "&": 5,
	"==": 6, "!=": 6,
	"<": 7, ">": 7, "<=": 7, ">=": 7,
	"<<": 8, ">>": 8,
	"+": 9, "-": 9,
	"*": 10, "/": 10, "%": 10,
}

func (p *parser) expr() *Expr { return p.binary(1) }

// binary parses operators of the given precedence and above.
func (p *parser) binary(lowest int) *Expr {
	defer p.descend()()
	left := p.operand()
	for {
		t, width := p.peek(0), 1
		if second := p.peek(1); t.is(">") && second.is(">") && second.pos.offset == t.end {
			t.text, width = ">>", 2
		}
		if t.kind != tokPunct || precedence[t.text] < lowest {
			return left
		}
		p.at += width
		p.descend() // each operator makes the tree one deeper
		left = &Expr{Binary, t.pos, t.text, []*Expr{left, p.binary(precedence[t.text] + 1)}}
	}
}

func (p *parser) operand() *Expr {
	defer p.descend()()
	t := p.peek(0)
	e := &Expr{Pos: t.pos, Text: t.text}
	switch {
	case t.kind == tokIdent:
		e.Kind, e.Text = Reference, p.dottedName("a name").Text
	case t.kind == tokNumber:
		e.Kind = NumberLit
		p.next()
	case t.kind == tokString:
		e.Kind = StringLit
		p.next()
	case t.kind == tokChar:
		e.Kind = CharLit
		p.next()
	case p.accept("+") || p.accept("-") || p.accept("!") || p.accept("~"):
		e.Kind, e.Operands = Unary, []*Expr{p.operand()}
	case p.accept("("):
		e = p.expr()
		p.expect(")")
	case p.accept("{"):
		e.Kind, e.Text = ArrayLit, ""
		p.list("}", func() { e.Operands = append(e.Operands, p.expr()) })
	default:
		p.unexpected("a value")
	}
	return e
}
