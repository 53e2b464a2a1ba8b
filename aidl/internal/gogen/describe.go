package gogen

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/doctext"
	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// description returns a Go literal of the JSON that describes an interface.
func description(d *model.Decl) string {
	docs := docBudget(maxDocs)
	in := schema.Interface{
		Name: d.Name(), Descriptor: d.Descriptor, Version: d.Version, Hash: d.Hash,
		Doc: docs.take(d.Doc), Types: map[string]schema.Definition{},
	}
	var reached []*model.Decl
	define := func(t *model.Type) bool {
		if t.Kind == schema.Parcelable || t.Kind == schema.Union || t.Kind == schema.Enum {
			reached = append(reached, t.Decl)
		}
		return false // so that Carries visits every type
	}
	for _, k := range d.Constants {
		k.Type.Carries(define)
	}
	for _, m := range d.Methods {
		out := schema.Method{Name: m.Name, Code: m.Code, Oneway: m.Oneway, Permissions: m.Permissions, Doc: docs.take(m.Doc)}
		for _, a := range m.Args {
			out.Args = append(out.Args, schema.Arg{Name: a.Name, Direction: a.Direction, Type: a.Type.Schema()})
		}
		if m.Result != nil {
			out.Result = new(m.Result.Schema())
		}
		for _, t := range m.Types() {
			t.Carries(define)
		}
		in.Methods = append(in.Methods, out)
	}
	in.Constants = describeFields(d.Constants, &docs)
	for _, decl := range reached {
		if _, done := in.Types[decl.Name()]; !done {
			in.Types[decl.Name()] = definition(decl, &docs)
		}
	}
	text := string(marshal(in))
	if strconv.CanBackquote(text) && syntax.Printable(text) == text {
		return "`" + text + "`"
	}
	return strconv.Quote(text)
}

// maxDocs bounds the comments in one description, which every program with the stub carries.
const maxDocs = 64 << 10

// A docBudget is the bytes that are left for comments. Those of methods are taken first.
type docBudget int

func (left *docBudget) take(comment string) string {
	if comment == "" {
		return ""
	}
	doc := doctext.Shorten(strings.TrimSpace(godoc(comment)), schema.MaxDoc)
	if len(doc) > int(*left) {
		return ""
	}
	*left -= docBudget(len(doc))
	return doc
}

func definition(d *model.Decl, docs *docBudget) schema.Definition {
	def := schema.Definition{Kind: d.Kind, Doc: docs.take(d.Doc), Fields: describeFields(d.Fields, docs), Vintf: d.Vintf, Backing: d.Backing}
	if d.Kind == schema.Enum {
		for _, k := range d.Constants {
			def.Enumerators = append(def.Enumerators, schema.Enumerator{Name: k.Name, Value: k.Value.Int, Doc: docs.take(k.Doc)})
		}
	}
	return def
}

func describeFields(variables []*model.Variable, docs *docBudget) (fields []schema.Field) {
	for _, v := range variables {
		field := schema.Field{Name: v.Name, Type: v.Type.Schema(), Doc: docs.take(v.Doc)}
		if v.Value != nil {
			field.Value = marshal(jsonValue(v.Value, v.Type))
		}
		fields = append(fields, field)
	}
	return fields
}

func jsonValue(v *model.Value, t *model.Type) any {
	switch t.Kind {
	case schema.Boolean:
		return v.Int != 0
	case schema.Float, schema.Double:
		return v.Float
	case schema.String, schema.CharSequence:
		return v.String
	case schema.Array, schema.List:
		elems := make([]any, len(v.Elems))
		for i, e := range v.Elems {
			elems[i] = jsonValue(e, t.Elem)
		}
		return elems
	}
	return v.Int
}

func marshal(v any) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // only an infinity or NaN could fail, and the checker allows neither
	}
	return data
}
