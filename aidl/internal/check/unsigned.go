package check

import (
	"math/big"
	"regexp"
	"strings"
	"time"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

var unsignedBits = map[schema.Kind]int{schema.Uint8: 8, schema.Uint16: 16, schema.Uint32: 32, schema.Uint64: 64}

var integerLiteral = regexp.MustCompile(`^(?:0x([0-9a-f]{1,64})|0b([01]{1,256})|([0-9]{1,64}))(?:l|u8|u32|u64)?$`)

// unsigned computes e in an unsigned type, which must hold every step. AIDL's own rules would not
// do, as they make 0xffffffff negative.
func (c *checker) unsigned(s *symbol, e *syntax.Expr, kind schema.Kind) *model.Value {
	c.evalDepth++
	defer func() { c.evalDepth-- }()
	most := ^uint64(0) >> (64 - unsignedBits[kind])
	n, hexDigits := new(big.Int), 0
	literal := integerLiteral.FindStringSubmatch(strings.ReplaceAll(strings.ToLower(e.Text), "_", ""))
	switch {
	case e.Kind == syntax.NumberLit && literal != nil:
		for i, base := range []int{16, 2, 10} {
			if digits := literal[i+1]; digits != "" {
				n.SetString(digits, base)
			}
		}
		hexDigits = min(len(literal[1]), 16)
	case e.Kind == syntax.Unary && e.Text == "~":
		v := c.unsigned(s, e.Operands[0], kind)
		if v != nil {
			v.Int ^= int64(most)
		}
		return v
	case e.Kind == syntax.Binary && (arithmetic[e.Text] != nil || e.Text == "<<" || e.Text == ">>"):
		a, b := c.unsigned(s, e.Operands[0], kind), c.unsigned(s, e.Operands[1], kind)
		if a == nil || b == nil {
			return nil
		}
		if b.Int == 0 && (e.Text == "/" || e.Text == "%") {
			c.diags.Add(e.Pos, "division by zero")
			return nil
		}
		n, hexDigits = unsignedOp(e.Text, uint64(a.Int), uint64(b.Int)), max(a.HexDigits, b.HexDigits)
	default:
		v, ok := c.eval(s, e, nil)
		switch {
		case !ok:
			return nil
		case v.kind == schema.Uint64:
			n.SetUint64(uint64(v.Int))
		case v.integral():
			n.SetInt64(v.Int)
		default:
			c.diags.Add(e.Pos, "cannot use a value of type %s as %s", v.kind, kind)
			return nil
		}
		hexDigits = v.HexDigits
	}
	if !n.IsUint64() || n.Uint64() > most {
		c.diags.Add(e.Pos, "constant overflows %s, which holds 0 to %d", kind, most)
		return nil
	}
	return &model.Value{Int: int64(n.Uint64()), HexDigits: hexDigits}
}

func unsignedOp(op string, a, b uint64) *big.Int {
	n := new(big.Int).SetUint64(a)
	switch op {
	case "<<":
		return n.Lsh(n, uint(min(b, 64)))
	case ">>":
		return n.Rsh(n, uint(min(b, 64)))
	}
	return arithmetic[op](n, n, new(big.Int).SetUint64(b))
}

// duration takes no number but 0, as Java counts in milliseconds and Go in nanoseconds.
func (c *checker) duration(v operand, e *syntax.Expr) *model.Value {
	if v.kind == schema.Duration || v.integral() && v.Int == 0 {
		return &model.Value{Int: v.Int}
	}
	d, err := time.ParseDuration(v.String)
	if err != nil {
		c.diags.Add(e.Pos, `a Duration is written as a string with units, such as "250ms" or "1h30m"`)
		return nil
	}
	return &model.Value{Int: int64(d)}
}
