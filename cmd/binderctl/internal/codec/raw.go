package codec

import (
	"context"
	"fmt"
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/parcel"
)

// RawTypes are the words that WriteRaw takes before a value, and then the one that stands alone.
var RawTypes = []string{"i32", "i64", "f", "d", "bool", "s16", "s8", "bytes", "fd", "service", "null"}

// WriteRaw writes arguments in the form of Android's service command: a type, then a value.
func WriteRaw(ctx context.Context, p *parcel.Parcel, words []string, find Finder) error {
	e := encoder{ctx: ctx, p: p, find: find}
	for i := 0; i < len(words); i++ {
		typ := words[i]
		write := e.rawWriter(typ)
		switch {
		case typ == "null":
			_ = e.null(schema.Type{Kind: schema.Binder}) // the parcel keeps the error
			continue
		case write == nil:
			return fmt.Errorf("%q is not a type; the types are %s", typ, strings.Join(RawTypes, ", "))
		case i+1 == len(words):
			return fmt.Errorf("%s needs a value after it", typ)
		}
		i++
		if err := write(words[i]); err != nil {
			return fmt.Errorf("%s: %w", typ, err)
		}
	}
	return p.Err()
}

func (e *encoder) rawWriter(typ string) func(word string) error {
	of := func(kind schema.Kind, value func(string) any) func(string) error {
		return func(word string) error { return e.value(schema.Type{Kind: kind}, value(word)) }
	}
	itself := func(word string) any { return word }
	switch typ {
	case "i32":
		return of(schema.Int, itself)
	case "i64":
		return of(schema.Long, itself)
	case "f":
		return of(schema.Float, itself)
	case "d":
		return of(schema.Double, itself)
	case "s16":
		return of(schema.String, itself)
	case "bool":
		return of(schema.Boolean, boolWord)
	case "fd":
		return of(schema.FileDescriptor, func(word string) any { return map[string]any{"read": word} })
	case "service":
		return of(schema.Binder, func(word string) any { return map[string]any{"service": word} })
	case "bytes":
		return func(word string) error { return e.array(schema.Type{Elem: &schema.Type{Kind: schema.Byte}}, word) }
	case "s8":
		return func(word string) error {
			e.p.WriteString8(word)
			return e.p.Err()
		}
	}
	return nil
}
