package syntax

import "cmp"

// Parse returns the tree of src, without the elements in which it found mistakes.
//
// Keywords are recognised by their place, so older files that use a newer keyword as a name work.
func Parse(src *Source, diags *Diagnostics) *File {
	before := len(*diags)
	p := &parser{lex: &lexer{src: src, diags: diags, others: before}, diags: diags}
	f := &File{Source: src}
	if p.is("package") {
		p.attempt(";", func() {
			p.next()
			f.Package = p.dottedName("a package name").Text
			p.semicolon()
		})
	}
	for !p.done() {
		p.attempt(";", func() { p.topLevel(f) })
	}
	if len(f.Decls) == 0 && len(*diags) == before {
		diags.Add(p.peek(0).pos, "the file declares no interface, parcelable, union or enum")
	}
	return f
}

func (p *parser) topLevel(f *File) {
	switch {
	case p.accept(";"):
	case p.accept("import"):
		f.Imports = append(f.Imports, p.dottedName("a type name"))
		p.semicolon()
	default:
		h, oneway := p.header()
		if !p.atDecl() {
			p.unexpected("interface, parcelable, union or enum")
		}
		f.Decls = append(f.Decls, p.decl(h, oneway))
	}
}

// header parses the annotations and "oneway" that may start an element. Its comment can stand
// before or among them.
func (p *parser) header() (h Header, oneway bool) {
	for {
		h.Doc = cmp.Or(h.Doc, p.peek(0).doc)
		switch {
		case p.is("@"):
			h.Annotations = append(h.Annotations, p.annotation())
		case !oneway && p.accept("oneway"):
			oneway = true
		default:
			return h, oneway
		}
	}
}

// adoptRemark documents an element that has no comment above it with the one after it.
func (p *parser) adoptRemark(h *Header) { h.Doc = cmp.Or(h.Doc, p.peek(-1).remark) }

func (p *parser) atDecl() bool {
	return p.is("interface") || p.is("parcelable") || p.is("union") || p.is("enum")
}

func (p *parser) decl(h Header, oneway bool) *Decl {
	defer p.descend()()
	d := &Decl{Header: h, Oneway: oneway, Kind: DeclKind(p.next().text)}
	d.Name = p.dottedName("a name")
	if oneway && d.Kind != Interface {
		p.diags.Add(d.Name.Pos, "%s %s cannot be oneway", d.Kind, d.Name.Text)
	}
	if (d.Kind == Parcelable || d.Kind == Union) && p.accept("<") {
		p.list(">", func() {
			d.ParamAnnotations = append(d.ParamAnnotations, p.annotations()...)
			d.TypeParams = append(d.TypeParams, p.ident("a type parameter"))
		})
	}
	// These say where other languages find a hand-written parcelable.
	for p.peek(1).kind == tokString && (p.is("cpp_header") || p.is("ndk_header") || p.is("rust_type")) {
		p.at += 2
	}
	if p.is("extends") || p.is("implements") {
		p.fail(p.peek(0).pos, "AIDL has no inheritance")
	}
	if (d.Kind == Parcelable || d.Kind == Interface) && p.accept(";") {
		d.Bodiless = true
		return d
	}
	p.expect("{")
	for !p.accept("}") {
		switch {
		case p.done():
			p.diags.Add(p.peek(0).pos, `missing "}" of %s %s`, d.Kind, d.Name.Text)
			return d
		case d.Kind == Enum:
			p.attempt(",", func() { p.enumerator(d) })
		case !p.accept(";"):
			p.attempt(";", func() { p.member(d) })
		}
	}
	return d
}

func (p *parser) enumerator(d *Decl) {
	v := &Variable{}
	v.Header, _ = p.header()
	v.Name = p.ident("an enumerator")
	if p.accept("=") {
		v.Value = p.expr()
	}
	if !p.accept(",") && !p.is("}") {
		p.unexpected(`"," or "}"`)
	}
	p.adoptRemark(&v.Header)
	d.Enumerators = append(d.Enumerators, v)
}

func (p *parser) member(d *Decl) {
	h, oneway := p.header()
	if p.atDecl() {
		d.Nested = append(d.Nested, p.decl(h, oneway))
		return
	}
	if p.is("public") || p.is("private") || p.is("static") || p.is("final") {
		p.fail(p.peek(0).pos, "AIDL has no modifier %s", p.peek(0))
	}
	constant := p.accept("const")
	h.Annotations = append(h.Annotations, p.annotations()...)
	typ := p.typ()
	h.Name = p.ident("a name")
	switch {
	case p.is("(") && !constant:
		if d.Kind != Interface {
			p.fail(h.Name.Pos, "a %s cannot have methods", d.Kind)
		}
		d.Methods = append(d.Methods, p.method(&Method{Header: h, Oneway: oneway, Result: typ}))
	case oneway:
		p.fail(h.Name.Pos, "only methods and interfaces can be oneway")
	case constant:
		if !p.is("=") {
			p.unexpected(`"=" and the constant's value`)
		}
		d.Constants = append(d.Constants, p.variable(h, typ))
	case d.Kind == Interface:
		p.fail(h.Name.Pos, `an interface cannot have fields; a method needs "(" and a constant needs "const"`)
	default:
		d.Fields = append(d.Fields, p.variable(h, typ))
	}
}

func (p *parser) variable(h Header, typ *Type) *Variable {
	v := &Variable{Header: h, Type: typ}
	if p.accept("=") {
		v.Value = p.expr()
	}
	p.semicolon()
	p.adoptRemark(&v.Header)
	return v
}

func (p *parser) method(m *Method) *Method {
	p.expect("(")
	p.list(")", func() {
		a := &Arg{}
		a.Annotations = p.annotations()
		if (p.is("in") || p.is("out") || p.is("inout")) && !p.peek(1).is(".") {
			a.Direction = p.next().text
		}
		a.Annotations = append(a.Annotations, p.annotations()...)
		a.Type = p.typ()
		a.Name = p.ident("the argument's name")
		m.Args = append(m.Args, a)
	})
	if p.accept("=") {
		m.ID = p.expr()
	}
	p.semicolon()
	p.adoptRemark(&m.Header)
	return m
}

func (p *parser) typ() *Type {
	defer p.descend()()
	t := &Type{Annotations: p.annotations()}
	t.Name = p.dottedName("a type")
	if meant := unsignedOf[p.peek(0).text]; t.Name.Text == "unsigned" && meant != "" {
		p.fail(t.Name.Pos, "AIDL has no keyword unsigned; did you mean %s?", meant)
	}
	if p.accept("<") {
		p.list(">", func() { t.Args = append(t.Args, p.typ()) })
	}
	for {
		t.Annotations = append(t.Annotations, p.annotations()...)
		if !p.accept("[") {
			return t
		}
		p.descend()
		var size *Expr
		if !p.is("]") {
			size = p.expr()
		}
		p.expect("]")
		t.Dims = append(t.Dims, size)
	}
}

var unsignedOf = map[string]string{"byte": "uint8", "char": "uint8", "short": "uint16", "int": "uint32", "long": "uint64"}

func (p *parser) annotations() (list []*Annotation) {
	for p.is("@") {
		list = append(list, p.annotation())
	}
	return list
}

func (p *parser) annotation() *Annotation {
	at := p.next().pos
	a := &Annotation{Name: Name{at, p.dottedName("an annotation").Text}}
	if p.accept("(") {
		p.list(")", func() {
			key := Name{p.peek(0).pos, "value"}
			if p.peek(1).is("=") {
				key = p.ident("a parameter")
				p.next()
			}
			a.Params = append(a.Params, Param{key, p.expr()})
		})
	}
	return a
}
