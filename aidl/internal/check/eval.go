package check

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
	"unicode/utf16"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// maxString keeps constants that double each other from filling the memory.
const maxString = 1 << 20

var integerBits = map[schema.Kind]int{schema.Byte: 8, schema.Int: 32, schema.Long: 64}

func fits(v int64, kind schema.Kind) bool {
	unused := 64 - integerBits[kind]
	return v<<unused>>unused == v
}

func integerRange(kind schema.Kind) string {
	lowest := int64(-1) << (integerBits[kind] - 1)
	return fmt.Sprintf("%d to %d", lowest, ^lowest)
}

// operand is a value inside an expression. As in C, a byte has become an int, and a boolean
// counts as 0 or 1.
type operand struct {
	model.Value
	kind schema.Kind // Boolean, Int, Long, Double, Char or String
	enum *model.Decl // set if the value was named by an enumerator
	// looksLong marks a value that is declared or written as a long. Its kind may still be Int, as in
	// Android, but then arithmetic that would overflow goes on in long.
	looksLong bool
	// asLong is set where that made a difference, to what the value would be in long.
	asLong int64
}

func integer(v int64, kind schema.Kind) operand {
	return operand{Value: model.Value{Int: v}, kind: kind}
}

func double(v float64) operand { return operand{Value: model.Value{Float: v}, kind: schema.Double} }

func boolean(v bool) operand {
	if v {
		return integer(1, schema.Boolean)
	}
	return integer(0, schema.Boolean)
}

func (v operand) integral() bool {
	return v.kind == schema.Boolean || v.kind == schema.Int || v.kind == schema.Long
}

func (v operand) numeric() bool { return v.integral() || v.kind == schema.Double }

func (v operand) float() float64 {
	if v.integral() {
		return float64(v.Int)
	}
	return v.Float
}

// eval computes e, or returns false after a mistake. For wanted, see reference.
func (c *checker) eval(s *symbol, e *syntax.Expr, wanted *model.Decl) (operand, bool) {
	c.evalDepth++
	defer func() { c.evalDepth-- }()
	if e.Kind == syntax.Reference && e.Text != "true" && e.Text != "false" {
		return c.reference(s, e, wanted)
	}
	var args []operand
	for _, sub := range e.Operands {
		v, ok := c.eval(s, sub, wanted)
		if !ok {
			return v, false
		}
		args = append(args, v)
	}
	v, err := apply(e, args)
	if err != nil {
		c.diags.Add(e.Pos, "%v", err)
	}
	if v.asLong != 0 {
		c.warn(e.Pos, "as in Android, this is computed in int, so it is %d and not %d; the suffix L makes a literal a long", v.Int, v.asLong)
		v.asLong = 0
	}
	return v, err == nil
}

func apply(e *syntax.Expr, args []operand) (operand, error) {
	switch e.Kind {
	case syntax.Reference:
		return boolean(e.Text == "true"), nil
	case syntax.NumberLit:
		return parseNumber(e.Text)
	case syntax.StringLit:
		return operand{Value: model.Value{String: e.Text}, kind: schema.String}, nil
	case syntax.CharLit:
		units := utf16.Encode([]rune(e.Text))
		if len(units) != 1 {
			return operand{}, fmt.Errorf("a char holds one UTF-16 unit, not %d", len(units))
		}
		return integer(int64(units[0]), schema.Char), nil
	case syntax.Unary:
		return unary(e.Text, args[0])
	case syntax.Binary:
		return binary(e.Text, args[0], args[1])
	}
	return operand{}, errors.New("an array cannot be part of an expression")
}

func unary(op string, v operand) (operand, error) {
	switch {
	case op == "+" && v.numeric():
		return v, nil
	case op == "-" && v.kind == schema.Double:
		return double(-v.Float), nil
	case op == "-" && v.integral():
		return binary("-", integer(0, schema.Int), v)
	case op == "~" && v.integral():
		return binary("^", integer(-1, schema.Int), v)
	case op == "!" && v.integral():
		return boolean(v.Int == 0), nil
	}
	return v, fmt.Errorf("operator %s does not apply to %s", op, v.kind)
}

var comparisons = map[string]func(order int) bool{
	"==": func(o int) bool { return o == 0 }, "!=": func(o int) bool { return o != 0 },
	"<": func(o int) bool { return o < 0 }, "<=": func(o int) bool { return o <= 0 },
	">": func(o int) bool { return o > 0 }, ">=": func(o int) bool { return o >= 0 },
}

func binary(op string, a, b operand) (operand, error) {
	holds, comparison := comparisons[op]
	switch {
	case (op == "/" || op == "%") && b.numeric() && b.float() == 0:
		return a, errors.New("division by zero")
	case a.integral() && b.integral() && comparison:
		return boolean(holds(cmp.Compare(a.Int, b.Int))), nil
	case a.integral() && b.integral():
		return integerOp(op, a, b)
	case a.numeric() && b.numeric() && comparison:
		return boolean(holds(cmp.Compare(a.float(), b.float()))), nil
	case a.numeric() && b.numeric():
		x, y := a.float(), b.float()
		if v, ok := map[string]float64{"+": x + y, "-": x - y, "*": x * y, "/": x / y}[op]; ok {
			if math.IsInf(v, 0) {
				return a, fmt.Errorf("%g %s %g overflows double", x, op, y)
			}
			return double(v), nil
		}
	case op == "+" && a.kind == schema.String && b.kind == schema.String:
		if a.String += b.String; len(a.String) > maxString {
			return a, fmt.Errorf("string has %d bytes; the limit is %d", len(a.String), maxString)
		}
		return a, nil
	}
	return a, fmt.Errorf("operator %s does not apply to %s and %s", op, a.kind, b.kind)
}

var arithmetic = map[string]func(z, x, y *big.Int) *big.Int{
	"+": (*big.Int).Add, "-": (*big.Int).Sub, "*": (*big.Int).Mul, "/": (*big.Int).Quo, "%": (*big.Int).Rem,
	"&": (*big.Int).And, "|": (*big.Int).Or, "^": (*big.Int).Xor,
}

// integerOp computes in int, or in long if either side is one.
func integerOp(op string, a, b operand) (operand, error) {
	kind := schema.Int
	if a.kind == schema.Long || b.kind == schema.Long {
		kind = schema.Long
	}
	var v int64
	var ok bool
	switch op {
	case "&&":
		return boolean(a.Int != 0 && b.Int != 0), nil
	case "||":
		return boolean(a.Int != 0 || b.Int != 0), nil
	case "<<", ">>":
		v, ok = shift(op == "<<", a.Int, b.Int, kind)
	default:
		exact := arithmetic[op](new(big.Int), big.NewInt(a.Int), big.NewInt(b.Int))
		v, ok = exact.Int64(), exact.IsInt64() && fits(exact.Int64(), kind)
	}
	looksLong := a.looksLong || b.looksLong
	if !ok && looksLong && kind == schema.Int {
		a.kind = schema.Long
		return integerOp(op, a, b)
	}
	if !ok {
		return a, fmt.Errorf("%d %s %d overflows %s, which holds %s", a.Int, op, b.Int, kind, integerRange(kind))
	}
	result := integer(v, kind)
	result.looksLong, result.HexDigits = looksLong, max(a.HexDigits, b.HexDigits)
	if looksLong && a.Int > 0 && v < 0 && kind == schema.Int && (op == "<<" || op == ">>") {
		result.asLong = int64(uint32(v))
	}
	return result, nil
}

// shift goes the other way for a negative count. A left shift may reach the sign bit, as in
// 1 << 31, but may lose no bit.
func shift(left bool, v, count int64, kind schema.Kind) (int64, bool) {
	bits := int64(integerBits[kind])
	if count <= -bits || count >= bits {
		return 0, false
	}
	if count < 0 {
		left, count = !left, -count
	}
	if !left {
		return v >> count, true
	}
	shifted := v << (64 - bits + count) >> (64 - bits)
	return shifted, v >= 0 && v>>(bits-count) == 0 || shifted>>count == v
}
