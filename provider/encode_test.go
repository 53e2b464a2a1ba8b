package provider

import (
	"errors"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/binder"
)

// FuzzWindow checks that whatever a provider sends is refused, or is rows that encode as it was sent.
func FuzzWindow(f *testing.F) {
	columns := []Column{{"n", TypeInt}, {"f", TypeFloat}, {"s", TypeText}, {"b", TypeBytes}}
	good, err := appendRow(nil, columns, Row{Int(1), Float(2), Text("é"), Bytes([]byte{4})})
	if err != nil {
		f.Fatal(err)
	}
	for i := range good {
		f.Add(good[:i+1])
		f.Add(slices.Replace(slices.Clone(good), i, i+1, 0xff))
	}
	f.Fuzz(func(t *testing.T, window []byte) {
		row := make(Row, len(columns))
		rest, err := readRow(window, columns, row)
		if err != nil {
			if !errors.Is(err, binder.ErrBadParcelable) {
				t.Fatal(err)
			}
			return
		}
		if again, err := appendRow(nil, columns, row); err != nil || !slices.Equal(append(again, rest...), window) {
			t.Fatalf("%x was read as %v (%v)", window, row, err)
		}
	})
}
