package check

import (
	"maps"
	"math"
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// constant is a constant or an enumerator. It is computed on first use, since it may refer to
// one further down or in another file.
type constant struct {
	*model.Variable // Value stays nil after a mistake
	ast             *syntax.Variable
	owner           *symbol
	previous        *constant
	state           progress
	// width is Int or Long for an integer. As in Android, it is that of the value's expression,
	// whatever type the constant is declared with.
	width schema.Kind
}

type progress int

const (
	waiting progress = iota
	computing
	computed
)

// maxEvalDepth keeps a chain of references from overflowing the stack.
const maxEvalDepth = 100_000

func (c *checker) declareConstants(s *symbol) {
	s.constants = map[string]*constant{}
	var previous *constant
	for _, v := range slices.Concat(s.ast.Constants, s.ast.Enumerators) {
		k := &constant{Variable: &model.Variable{Name: v.Name.Text, Doc: v.Doc}, ast: v, owner: s, previous: previous}
		s.constants[k.Name], previous = k, k
		s.Constants = append(s.Constants, k.Variable)
	}
}

// compute gives k its type and value. The position is that of the use.
func (c *checker) compute(k *constant, pos syntax.Pos) {
	switch {
	case k.state == computed:
		return
	case k.state == computing:
		c.diags.Add(pos, "constant %s depends on itself", k.Name)
		return
	case c.evalDepth > maxEvalDepth:
		c.diags.Add(pos, "constants depend on each other more than %d deep", maxEvalDepth)
		return
	}
	k.state = computing
	c.evalDepth++
	if k.ast.Type == nil {
		k.Type = &model.Type{Kind: schema.Enum, Decl: k.owner.Decl}
		k.Value, k.width = c.enumeratorValue(k)
	} else if k.Type = c.resolve(k.owner, k.ast.Type, k.ast.Annotations); k.Type != nil {
		k.Type.Nullable = false
		k.Value, k.width = c.convert(k.owner, k.ast.Value, k.Type)
	}
	c.evalDepth--
	k.state = computed
}

func (c *checker) enumeratorValue(k *constant) (*model.Value, schema.Kind) {
	backing, pos := c.backing(k.owner), k.ast.Name.Pos
	if k.ast.Value != nil {
		return c.convert(k.owner, k.ast.Value, &model.Type{Kind: backing})
	}
	if k.previous == nil {
		return &model.Value{}, schema.Int
	}
	// Earliest first, so that a long enum does not count as a deep chain of references.
	earlier := []*constant{k.previous}
	for p := k.previous; p.state == waiting && p.ast.Value == nil && p.previous != nil; p = p.previous {
		earlier = append(earlier, p.previous)
	}
	for _, p := range slices.Backward(earlier) {
		c.compute(p, pos)
	}
	if k.previous.Value == nil {
		return nil, ""
	}
	next := *k.previous.Value
	if next.Int == math.MaxInt64 || !fits(next.Int+1, backing) {
		c.diags.Add(pos, "enumerator %s overflows %s: it follows %d", k.Name, backing, next.Int)
		return nil, ""
	}
	if next.Int++; !fits(next.Int, k.previous.width) {
		return &next, schema.Long
	}
	return &next, k.previous.width
}

// reference returns the value of a named constant. A bare name may also be an enumerator of the
// enum that is wanted, if one is.
func (c *checker) reference(s *symbol, e *syntax.Expr, wanted *model.Decl) (operand, bool) {
	var scopes []*symbol
	name := model.Simple(e.Text)
	if typeName := outer(e.Text); typeName != "" {
		owner, _ := c.lookup(s, typeName)
		if owner == nil || owner.Undeclared {
			c.unknownType(s, syntax.Name{Pos: e.Pos, Text: typeName}, " (add its root with -I)")
			return operand{}, false
		}
		scopes = append(scopes, owner)
	} else {
		for scope := s; scope != nil; scope = scope.parent {
			scopes = append(scopes, scope)
		}
		if wanted != nil {
			scopes = append(scopes, c.symbols[wanted.Name()])
		}
	}
	for _, scope := range scopes {
		if k := scope.constants[name]; k != nil {
			c.compute(k, e.Pos)
			return c.operandOf(k, e.Pos)
		}
	}
	var known []string
	for _, scope := range scopes {
		if !c.syntaxErrors && !c.diags.Full() {
			known = slices.AppendSeq(known, maps.Keys(scope.constants))
		}
	}
	if !c.syntaxErrors {
		c.diags.Add(e.Pos, "unknown constant %s%s", e.Text, suggest(name, known))
	}
	return operand{}, false
}

func (c *checker) operandOf(k *constant, pos syntax.Pos) (operand, bool) {
	if k.Value == nil {
		return operand{}, false
	}
	v := operand{kind: k.Type.Kind, Value: *k.Value}
	if v.kind == schema.Enum {
		v.enum, v.kind = k.Type.Decl, c.backing(c.symbols[k.Type.Decl.Name()])
	}
	switch v.kind {
	case schema.Byte, schema.Int, schema.Long:
		v.looksLong, v.kind = v.kind == schema.Long, k.width
	case schema.Uint8, schema.Uint16, schema.Uint32, schema.Uint64:
		if v.Int >= 0 { // or no type of AIDL's arithmetic holds it
			v.kind = schema.Long
		}
	case schema.Float:
		v.kind = schema.Double
	case schema.CharSequence:
		v.kind = schema.String
	case schema.Array, schema.List:
		c.diags.Add(pos, "array constant %s cannot be used in an expression", k.Name)
		return v, false
	}
	return v, true
}

// valueOf computes e as a value of type t, or returns nil after a mistake.
func (c *checker) valueOf(s *symbol, e *syntax.Expr, t *model.Type) *model.Value {
	v, _ := c.convert(s, e, t)
	return v
}

// convert is valueOf, and also returns the width in which an integer was computed.
func (c *checker) convert(s *symbol, e *syntax.Expr, t *model.Type) (*model.Value, schema.Kind) {
	if e.Kind == syntax.ArrayLit {
		return c.arrayOf(s, e, t), ""
	}
	if unsignedBits[t.Kind] > 0 {
		return c.unsigned(s, e, t.Kind), ""
	}
	v, ok := c.eval(s, e, t.Decl)
	if !ok {
		return nil, ""
	}
	if v.kind == schema.Long {
		return c.assign(v, e, t), schema.Long
	}
	return c.assign(v, e, t), schema.Int
}

// assign returns v, the value of e, as a value of type t.
func (c *checker) assign(v operand, e *syntax.Expr, t *model.Type) *model.Value {
	kind := t.Kind
	if kind == schema.Enum {
		kind = c.backing(c.symbols[t.Decl.Name()])
	}
	_, integer := integerBits[kind]
	switch {
	case t.Kind == schema.Enum && v.enum != nil && v.enum != t.Decl:
		c.diags.Add(e.Pos, "cannot use a value of %s as %s", v.enum.Name(), t)
		return nil
	case kind == schema.Duration:
		return c.duration(v, e)
	case integer && v.integral():
		if !fits(v.Int, kind) {
			c.diags.Add(e.Pos, "constant %d overflows %s, which holds %s%s", v.Int, kind, integerRange(kind), unsignedHint(e, v.Int, kind))
			return nil
		}
	case kind == schema.Boolean && v.integral():
		v = boolean(v.Int != 0)
	case (kind == schema.Float || kind == schema.Double) && v.numeric():
		v.Float = v.float()
		if kind == schema.Float && math.IsInf(float64(float32(v.Float)), 0) {
			c.diags.Add(e.Pos, "constant %g overflows float, which holds up to %g", v.Float, float32(math.MaxFloat32))
			return nil
		}
	case kind == schema.CharSequence && v.kind == schema.String:
	case kind != v.kind:
		c.diags.Add(e.Pos, "cannot use a value of type %s as %s", v.kind, t)
		return nil
	}
	return &v.Value
}

func (c *checker) arrayOf(s *symbol, e *syntax.Expr, t *model.Type) *model.Value {
	switch {
	case t.Kind != schema.Array && t.Kind != schema.List || t.Elem == nil:
		c.diags.Add(e.Pos, "cannot use an array as %s", t)
		return nil
	case t.Size > 0 && len(e.Operands) != t.Size:
		c.diags.Add(e.Pos, "%s needs %d elements, not %d", t, t.Size, len(e.Operands))
		return nil
	}
	array := &model.Value{}
	for _, elem := range e.Operands {
		array.Elems = append(array.Elems, c.valueOf(s, elem, t.Elem))
	}
	if slices.Contains(array.Elems, nil) {
		return nil
	}
	return array
}
