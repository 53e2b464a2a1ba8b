package gogen

import (
	"encoding/json"
	"strconv"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// description returns a Go literal of the JSON that describes an interface.
func description(d *model.Decl) string {
	in := schema.Interface{
		Name: d.Name(), Descriptor: d.Descriptor, Version: d.Version, Hash: d.Hash,
		Constants: describeFields(d.Constants), Types: map[string]schema.Definition{},
	}
	define := func(t *model.Type) bool {
		if t.Kind == schema.Parcelable || t.Kind == schema.Union || t.Kind == schema.Enum {
			in.Types[t.Decl.Name()] = definition(t.Decl)
		}
		return false // so that Carries visits every type
	}
	for _, k := range d.Constants {
		k.Type.Carries(define)
	}
	for _, m := range d.Methods {
		out := schema.Method{Name: m.Name, Code: m.Code, Oneway: m.Oneway, Permissions: m.Permissions}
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
	text := string(marshal(in))
	if strconv.CanBackquote(text) && syntax.Printable(text) == text {
		return "`" + text + "`"
	}
	return strconv.Quote(text)
}

func definition(d *model.Decl) schema.Definition {
	def := schema.Definition{Kind: d.Kind, Fields: describeFields(d.Fields), Vintf: d.Vintf, Backing: d.Backing}
	if d.Kind == schema.Enum {
		for _, k := range d.Constants {
			def.Enumerators = append(def.Enumerators, schema.Enumerator{Name: k.Name, Value: k.Value.Int})
		}
	}
	return def
}

func describeFields(variables []*model.Variable) (fields []schema.Field) {
	for _, v := range variables {
		field := schema.Field{Name: v.Name, Type: v.Type.Schema()}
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
