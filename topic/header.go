package topic

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
)

const (
	maxHeaderSize = 1024
	maxSignature  = 16 << 10
)

// A headerType is what both sides must agree on. A header travels as the bytes of its Go value.
type headerType struct {
	signature string // its fields' names and kinds, from which the layout follows
	size      int
	narrow    []narrowByte
}

// A narrowByte cannot have every value. Compiled code relies on a bool being 0 or 1, and padding is cleared
// because it holds whatever the publisher's stack did.
type narrowByte struct {
	at   uintptr
	most byte
}

func headerTypeOf[H any]() (h headerType, err error) {
	t := reflect.TypeFor[H]()
	h.size = int(t.Size())
	if err := within(ErrLimit, "the size of header "+t.String(), h.size, 0, maxHeaderSize); err != nil {
		return h, err
	}
	if h.signature, err = h.describe(t, 0); err != nil {
		return h, fmt.Errorf("header %v: %w", t, err)
	}
	return h, within(ErrLimit, "the length of the description of header "+t.String(), len(h.signature), 0, maxSignature)
}

func (h *headerType) describe(t reflect.Type, offset uintptr) (string, error) {
	switch kind := t.Kind(); {
	case kind == reflect.Bool:
		h.narrow = append(h.narrow, narrowByte{offset, 1})
		return "bool", nil
	case kind >= reflect.Int && kind <= reflect.Complex128 && kind != reflect.Uintptr:
		return kind.String(), nil
	case kind == reflect.Array:
		if t.Size() == 0 {
			element, err := new(headerType).describe(t.Elem(), 0)
			return fmt.Sprintf("[%d]%s", t.Len(), element), err
		}
		var element string
		var err error
		for at := uintptr(0); at < t.Size() && err == nil; at += t.Elem().Size() {
			element, err = h.describe(t.Elem(), offset+at)
		}
		return fmt.Sprintf("[%d]%s", t.Len(), element), err
	case kind == reflect.Struct:
		var fields []string
		var first error
		end := offset
		padTo := func(to uintptr) {
			for ; end < to; end++ {
				h.narrow = append(h.narrow, narrowByte{end, 0})
			}
		}
		for f := range t.Fields() {
			padTo(offset + f.Offset)
			end += f.Type.Size()
			field, err := h.describe(f.Type, offset+f.Offset)
			if err != nil {
				first = cmp.Or(first, fmt.Errorf("field %s: %w", f.Name, err))
			}
			fields = append(fields, f.Name+" "+field)
		}
		padTo(offset + t.Size())
		return "struct{" + strings.Join(fields, "; ") + "}", first
	}
	return "", fmt.Errorf("%v cannot be shared; use numbers and booleans, and arrays and structs of them", t)
}

// clean makes this process's copy of a header fit to be sent or used.
func (h *headerType) clean(header []byte) {
	for _, b := range h.narrow {
		header[b.at] = min(header[b.at], b.most)
	}
}
