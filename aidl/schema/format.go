package schema

import (
	"fmt"
	"strings"
)

// String returns the type as AIDL spells it.
func (t Type) String() string {
	if t.Nullable {
		return "@nullable " + t.bare()
	}
	return t.bare()
}

func (t Type) bare() string {
	dims := ""
	for ; t.Kind == Array && t.Elem != nil; t = *t.Elem {
		if t.Size > 0 {
			dims += fmt.Sprintf("[%d]", t.Size)
		} else {
			dims += "[]"
		}
	}
	switch {
	case t.Kind == List && t.Elem != nil:
		return "List<" + t.Elem.bare() + ">" + dims
	case t.Key != nil && t.Elem != nil:
		return "Map<" + t.Key.bare() + ", " + t.Elem.bare() + ">" + dims
	case t.Key != nil:
		return "SparseArray" + dims
	case t.Kind == Map && t.Elem != nil:
		return "Map<String, " + t.Elem.bare() + ">" + dims
	case t.Name != "":
		return t.Name + dims
	}
	return string(t.Kind) + dims
}

// String returns the method's signature as AIDL spells it.
func (m Method) String() string {
	result := "void"
	if m.Result != nil {
		result = m.Result.String()
	}
	if m.Oneway {
		result = "oneway " + result
	}
	args := make([]string, len(m.Args))
	for i, a := range m.Args {
		args[i] = fmt.Sprintf("%s %s %s", a.Direction, a.Type, a.Name)
	}
	return fmt.Sprintf("%s %s(%s)", result, m.Name, strings.Join(args, ", "))
}
