package check

import (
	"maps"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
	"github.com/gobinder/gobinder/aidl/schema"
)

// Places for an annotation, beside the keywords of declarations.
const (
	onMethod = "method"
	onValue  = "value" // a field, constant, argument or type
)

// annotationPlaces holds the known annotations. Those that change the generated code list where
// they may stand, so that none is silently without effect.
var annotationPlaces = map[string][]string{
	"Backing":           {"enum"},
	"Descriptor":        {"interface"},
	"EnforcePermission": {"interface", onMethod},
	"KeepsBlobs":        {onMethod},
	"nullable":          {onMethod, onValue},

	"FixedSize": nil, "Hide": nil, "JavaDefault": nil, "JavaDelegator": nil, "JavaDerive": nil,
	"JavaOnlyImmutable": nil, "JavaOnlyStableParcelable": nil, "JavaPassthrough": nil,
	"JavaSuppressLint": nil, "NdkOnlyStableParcelable": nil, "PermissionManuallyEnforced": nil,
	"PropagateAllowBlocking": nil, "RequiresNoPermission": nil, "RustDerive": nil,
	"RustOnlyStableParcelable": nil, "SensitiveData": nil, "SuppressWarnings": nil, "SystemApi": nil,
	"UnsupportedAppUsage": nil, "VersionSupport": nil, "VintfStability": nil, "utf8": nil, "utf8InCpp": nil,
}

func annotation(list []*syntax.Annotation, name string) *syntax.Annotation {
	for _, a := range list {
		if a.Name.Text == name {
			return a
		}
	}
	return nil
}

func (c *checker) checkAnnotations(list []*syntax.Annotation, place string) {
	seen := map[string]bool{}
	for _, a := range list {
		name := a.Name.Text
		switch places, known := annotationPlaces[name]; {
		case !known:
			c.diags.Add(a.Name.Pos, "unknown annotation @%s%s", name, suggest(name, slices.Collect(maps.Keys(annotationPlaces))))
		case places == nil:
			if seen[name] && name != "JavaPassthrough" { // which Android lets repeat
				c.warn(a.Name.Pos, "@%s is repeated", name)
			}
		case !slices.Contains(places, place):
			c.diags.Add(a.Name.Pos, "@%s cannot stand here: it is for %ss", name, strings.Join(places, "s and "))
		case seen[name]:
			c.diags.Add(a.Name.Pos, "@%s is repeated", name)
		}
		seen[name] = true
		given := map[string]bool{}
		for _, p := range a.Params {
			if given[p.Name.Text] {
				c.warn(p.Name.Pos, "@%s has the parameter %s twice", name, p.Name.Text)
			}
			given[p.Name.Text] = true
		}
	}
}

// stringParam returns the one parameter of a, which must be a string that is not empty.
func (c *checker) stringParam(s *symbol, a *syntax.Annotation, key string) (string, bool) {
	if len(a.Params) == 1 && a.Params[0].Name.Text == key {
		v := c.valueOf(s, a.Params[0].Value, &model.Type{Kind: schema.String})
		if v == nil {
			return "", false
		}
		if v.String != "" {
			return v.String, true
		}
	}
	c.diags.Add(a.Name.Pos, `@%s needs one parameter that is not empty: %s="..."`, a.Name.Text, key)
	return "", false
}

// permissions returns what an @EnforcePermission in list demands, as model.Method holds it.
func (c *checker) permissions(s *symbol, list []*syntax.Annotation) [][]string {
	a := annotation(list, "EnforcePermission")
	if a == nil {
		return nil
	}
	var key string
	var exprs []*syntax.Expr
	if len(a.Params) == 1 {
		key, exprs = a.Params[0].Name.Text, []*syntax.Expr{a.Params[0].Value}
		if key != "value" && exprs[0].Kind == syntax.ArrayLit {
			exprs = exprs[0].Operands
		}
	}
	if len(exprs) == 0 || key != "value" && key != "allOf" && key != "anyOf" {
		c.diags.Add(a.Name.Pos, `@EnforcePermission needs one of "NAME", allOf={"A", "B"} and anyOf={"A", "B"}`)
		return nil
	}
	var groups [][]string
	for _, e := range exprs {
		switch v := c.valueOf(s, e, &model.Type{Kind: schema.String}); {
		case v == nil:
		case v.String == "":
			c.diags.Add(e.Pos, "the name of a permission cannot be empty")
		case key == "anyOf" && groups != nil:
			groups[0] = append(groups[0], v.String)
		default:
			groups = append(groups, []string{v.String})
		}
	}
	return groups
}
