package gogen

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/gobinder/gobinder/aidl/internal/doctext"
	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

// description returns the JSON that the stub of d publishes.
func description(d *model.Decl) string { return string(marshal(describe(d, published))) }

// Describe returns what package schema makes of the description of d.
func Describe(d *model.Decl) *schema.Interface { return describe(d, (*model.Type).Schema) }

// A spelling gives a type its form in a description.
type spelling func(*model.Type) schema.Type

func describe(d *model.Decl, spell spelling) *schema.Interface {
	docs := docBudget(maxDocs)
	in := schema.Interface{
		Name: d.Name(), Descriptor: d.Descriptor, Version: d.Version, Hash: d.Hash,
		Doc: docs.take(d.Doc), Types: map[string]schema.Definition{},
	}
	var reached []*model.Decl
	seen := map[*model.Decl]bool{}
	var reach func(*model.Type)
	reach = func(t *model.Type) {
		switch {
		case t == nil:
		case t.Decl == nil:
			reach(t.Key)
			reach(t.Elem)
		case (t.Kind == schema.Parcelable || t.Kind == schema.Union || t.Kind == schema.Enum) && !seen[t.Decl]:
			seen[t.Decl], reached = true, append(reached, t.Decl)
			for _, field := range t.Decl.Fields {
				reach(field.Type)
			}
		}
	}
	for _, k := range d.Constants {
		reach(k.Type)
	}
	for _, m := range d.Methods {
		out := schema.Method{Name: m.Name, Code: m.Code, Oneway: m.Oneway, Permissions: m.Permissions, Doc: docs.take(m.Doc)}
		for _, a := range m.Args {
			out.Args = append(out.Args, schema.Arg{Name: a.Name, Direction: a.Direction, Type: spell(a.Type)})
		}
		if m.Result != nil {
			out.Result = new(spell(m.Result))
		}
		for _, t := range m.Types() {
			reach(t)
		}
		in.Methods = append(in.Methods, out)
	}
	in.Constants = describeFields(d.Constants, &docs, spell)
	for _, decl := range reached {
		in.Types[decl.Name()] = definition(decl, &docs, spell)
	}
	return &in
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

func definition(d *model.Decl, docs *docBudget, spell spelling) schema.Definition {
	def := schema.Definition{Kind: d.Kind, Doc: docs.take(d.Doc), Fields: describeFields(d.Fields, docs, spell), Vintf: d.Vintf, Backing: d.Backing}
	if d.Kind == schema.Enum {
		def.EnumeratorDocs = map[string]string{}
		for _, k := range d.Constants {
			def.Enumerators = append(def.Enumerators, schema.Enumerator{Name: k.Name, Value: k.Value.Int})
			if doc := docs.take(k.Doc); doc != "" {
				def.EnumeratorDocs[k.Name] = doc
			}
		}
	}
	return def
}

func describeFields(variables []*model.Variable, docs *docBudget, spell spelling) (fields []schema.Field) {
	for _, v := range variables {
		field := schema.Field{Name: v.Name, Type: spell(v.Type), Doc: docs.take(v.Doc)}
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
	case schema.Uint64:
		return uint64(v.Int)
	case schema.Duration:
		return time.Duration(v.Int).String()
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
