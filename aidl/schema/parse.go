package schema

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/aidl/internal/doctext"
)

// Limits of a description, which comes from another process.
const (
	// MaxDepth is how deeply arrays, lists and maps may nest in one type.
	MaxDepth = 32
	// MaxFixedSize is how many elements a fixed-size array may have, over all its dimensions.
	MaxFixedSize = 1 << 20
	// MaxDoc is how many bytes a comment may have. Parse cuts a longer one short.
	MaxDoc = 4096
)

// Parse decodes a stub's description and checks that it is whole: every kind is known, and every
// parcelable, union and enum has a definition of that kind. Definitions may refer to themselves,
// so code that follows them needs a limit of its own. Names and comments are the peer's text, unchecked.
func Parse(description string) (*Interface, error) {
	var in Interface
	err := json.Unmarshal([]byte(description), &in)
	if err == nil {
		in.useExactTypes()
		err = in.check()
	}
	if err != nil {
		return nil, fmt.Errorf("bad interface description: %w", err)
	}
	in.shortenDocs()
	return &in, nil
}

// useExactTypes leaves the stand-in for a type that only a newer reader knows.
func (in *Interface) useExactTypes() {
	use := func(t *Type) {
		if t == nil || t.Exact == nil {
			return
		}
		if in.checkType(*t.Exact) == nil {
			*t = *t.Exact
		}
		t.Exact = nil
	}
	fields := func(fields []Field) {
		for i := range fields {
			use(&fields[i].Type)
		}
	}
	fields(in.Constants)
	for _, def := range in.Types {
		fields(def.Fields)
	}
	for _, m := range in.Methods {
		use(m.Result)
		for i := range m.Args {
			use(&m.Args[i].Type)
		}
	}
}

func (in *Interface) shortenDocs() {
	shorten := func(doc *string) { *doc = doctext.Shorten(*doc, MaxDoc) }
	fields := func(fields []Field) {
		for i := range fields {
			shorten(&fields[i].Doc)
		}
	}
	shorten(&in.Doc)
	fields(in.Constants)
	for i := range in.Methods {
		shorten(&in.Methods[i].Doc)
	}
	for name, def := range in.Types {
		shorten(&def.Doc)
		fields(def.Fields)
		for enumerator, doc := range def.EnumeratorDocs {
			def.EnumeratorDocs[enumerator] = doctext.Shorten(doc, MaxDoc)
		}
		in.Types[name] = def
	}
}

func (in *Interface) check() error {
	if in.Descriptor == "" {
		return errors.New("no descriptor")
	}
	for _, m := range in.Methods {
		if err := in.checkMethod(m); err != nil {
			return fmt.Errorf("method %q: %w", m.Name, err)
		}
	}
	for name, def := range in.Types {
		if err := in.checkDefinition(def); err != nil {
			return fmt.Errorf("type %q: %w", name, err)
		}
	}
	return in.checkFields(in.Constants)
}

func (in *Interface) checkMethod(m Method) error {
	for _, a := range m.Args {
		if a.Direction != In && a.Direction != Out && a.Direction != InOut {
			return fmt.Errorf("argument %q: direction is %q, want in, out or inout", a.Name, a.Direction)
		}
		if err := in.checkType(a.Type); err != nil {
			return fmt.Errorf("argument %q: %w", a.Name, err)
		}
	}
	if m.Result != nil {
		return in.checkType(*m.Result)
	}
	return nil
}

func (in *Interface) checkDefinition(def Definition) error {
	switch def.Kind {
	case Enum:
		if def.Backing != Byte && def.Backing != Int && def.Backing != Long {
			return fmt.Errorf("backing type is %q, want byte, int or long", def.Backing)
		}
	case Union:
		if len(def.Fields) == 0 {
			return errors.New("union has no fields")
		}
	case Parcelable:
	default:
		return fmt.Errorf("kind is %q, want parcelable, union or enum", def.Kind)
	}
	return in.checkFields(def.Fields)
}

func (in *Interface) checkFields(fields []Field) error {
	for _, f := range fields {
		if err := in.checkType(f.Type); err != nil {
			return fmt.Errorf("field %q: %w", f.Name, err)
		}
	}
	return nil
}

func (in *Interface) checkType(t Type) error {
	elements := 1
	for range MaxDepth + 1 {
		if t.Size < 0 || t.Size > MaxFixedSize/elements {
			return fmt.Errorf("array size is %d, want 0 to %d", t.Size, MaxFixedSize/elements)
		}
		elements *= max(t.Size, 1)
		if t.Key != nil && (t.Kind != Map || !in.isKey(*t.Key)) {
			return fmt.Errorf("%q cannot have a key of kind %q", t.Kind, t.Key.Kind)
		}
		switch t.Kind {
		case Array, List, Map:
			if t.Elem != nil {
				t = *t.Elem
				continue
			}
			if t.Kind == Array {
				return errors.New("array has no element type")
			}
		case Enum, Parcelable, Union:
			if in.Types[t.Name].Kind != t.Kind {
				return fmt.Errorf("%s %q is not defined", t.Kind, t.Name)
			}
		case Boolean, Byte, Char, Int, Long, Float, Double, String, Binder, FileDescriptor, Blob,
			CharSequence, ParcelFileDescriptor, Bundle, PersistableBundle, Holder, Opaque,
			Uint8, Uint16, Uint32, Uint64, Duration, Time, Binary:
		default:
			return fmt.Errorf("unknown kind %q", t.Kind)
		}
		if t.Elem != nil {
			return fmt.Errorf("%s has an element type", t.Kind)
		}
		return nil
	}
	return fmt.Errorf("type nests more than %d deep", MaxDepth)
}

func (in *Interface) isKey(t Type) bool {
	switch t.Kind {
	case Byte, Int, Long, Uint8, Uint16, Uint32, Uint64, Enum:
		return !t.Nullable && t.Key == nil && in.checkType(t) == nil
	}
	return false
}
