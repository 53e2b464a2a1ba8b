package provider

import (
	"encoding/binary"
	"fmt"
	"unicode/utf8"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/provider/internal/provideraidl"
)

const (
	maxColumns = 4096
	maxArgs    = 1 << 15
	maxText    = 1 << 20 // bytes in a selection's text or an order
)

// In a window a cell is its type in one byte, then nothing for null, eight bytes for a number, or a
// length in four bytes and that many more. Rows follow each other with no mark.

// appendRow checks row against its columns and adds it to a window. On error the window is unchanged.
func appendRow(window []byte, columns []Column, row Row) ([]byte, error) {
	if len(row) != len(columns) {
		return window, fmt.Errorf("the provider gave a row of %d values for %d columns", len(row), len(columns))
	}
	start := len(window)
	for i, v := range row {
		if err := columns[i].admit(v); err != nil {
			return window[:start], fmt.Errorf("the provider gave a bad row: %w", err)
		}
		if size := len(window) - start + 9 + len(v.text); size > provideraidl.MaxRowSize {
			return window[:start], fmt.Errorf("the provider gave a row of at least %d bytes, limit %d", size, provideraidl.MaxRowSize)
		}
		switch window = append(window, byte(v.kind)); v.kind {
		case TypeInt, TypeFloat:
			window = binary.LittleEndian.AppendUint64(window, v.bits)
		case TypeText, TypeBytes:
			window = append(binary.LittleEndian.AppendUint32(window, uint32(len(v.text))), v.text...)
		}
	}
	return window, nil
}

var errShortWindow = fmt.Errorf("%w: a window ends within a row", binder.ErrBadParcelable)

// readRow fills row from the start of a window, and returns the rest. It loads each byte once, since
// a faulty provider can send memory that it goes on writing to.
func readRow(window []byte, columns []Column, row Row) ([]byte, error) {
	for i := range row {
		if len(window) == 0 {
			return nil, errShortWindow
		}
		v := Value{kind: Type(window[0])}
		switch window = window[1:]; v.kind {
		case TypeInt, TypeFloat:
			if len(window) < 8 {
				return nil, errShortWindow
			}
			v.bits, window = binary.LittleEndian.Uint64(window), window[8:]
		case TypeText, TypeBytes:
			if len(window) < 4 {
				return nil, errShortWindow
			}
			end := 4 + int(binary.LittleEndian.Uint32(window))
			if len(window) < end {
				return nil, errShortWindow
			}
			v.text, window = string(window[4:end]), window[end:]
		}
		if err := columns[i].admit(v); err != nil {
			return nil, fmt.Errorf("%w: %w", binder.ErrBadParcelable, err)
		}
		row[i] = v
	}
	return window, nil
}

func (c Column) admit(v Value) error {
	if v.kind != c.Type && v.kind != TypeNull {
		return fmt.Errorf("column %.100q holds %v, not %v", c.Name, c.Type, v.kind)
	}
	if v.kind == TypeText && !utf8.ValidString(v.text) {
		return fmt.Errorf("the text in column %.100q is not UTF-8", c.Name)
	}
	return nil
}

func checkColumns(columns []Column) error {
	if len(columns) == 0 || len(columns) > maxColumns {
		return fmt.Errorf("the provider gave %d columns, permitted 1 to %d", len(columns), maxColumns)
	}
	for _, c := range columns {
		if c.Type <= TypeNull || c.Type > TypeBytes {
			return fmt.Errorf("the provider gave column %.100q as %v", c.Name, c.Type)
		}
	}
	return nil
}

func atMost(what string, got, limit int) error {
	if got > limit {
		return fmt.Errorf("%w: %s is %d, limit %d", binder.ErrIllegalArgument, what, got, limit)
	}
	return nil
}

// The rest converts to and from the types of the AIDL interface.

func (v Value) onWire() provideraidl.Value {
	switch v.kind {
	case TypeInt:
		return provideraidl.NewValueInteger(v.Int())
	case TypeFloat:
		return provideraidl.NewValueReal(v.Float())
	case TypeText:
		return provideraidl.NewValueText(v.text)
	case TypeBytes:
		return provideraidl.NewValueBytes(v.Bytes())
	}
	return provideraidl.NewValueAbsent(true)
}

func valueOf(w provideraidl.Value) Value {
	if n, ok := w.Integer(); ok {
		return Int(n)
	}
	if f, ok := w.Real(); ok {
		return Float(f)
	}
	if s, ok := w.Text(); ok {
		return Text(s)
	}
	if b, ok := w.Bytes(); ok {
		return Bytes(b)
	}
	return Value{}
}

func (s Selection) onWire() provideraidl.ProviderSelection {
	return provideraidl.ProviderSelection{Text: s.Text, Args: convert(s.Args, Value.onWire)}
}

func selectionOf(w provideraidl.ProviderSelection) (Selection, error) {
	if err := atMost("the number of arguments", len(w.Args), maxArgs); err != nil {
		return Selection{}, err
	}
	return Selection{Text: w.Text, Args: convert(w.Args, valueOf)}, atMost("the selection's length", len(w.Text), maxText)
}

func valuesOf(w map[string]provideraidl.Value) (Values, error) {
	if err := atMost("the number of values", len(w), maxColumns); err != nil {
		return nil, err
	}
	return convertMap(w, valueOf), nil
}

func convert[A, B any](in []A, f func(A) B) (out []B) {
	for _, a := range in {
		out = append(out, f(a))
	}
	return out
}

func convertMap[A, B any](in map[string]A, f func(A) B) map[string]B {
	out := make(map[string]B, len(in))
	for key, a := range in {
		out[key] = f(a)
	}
	return out
}
