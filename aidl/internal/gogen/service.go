package gogen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

// The transaction codes of getInterfaceVersion and getInterfaceHash.
const (
	versionCode = 0x00ffffff
	hashCode    = 0x00fffffe
)

// method is a method with its Go names.
type method struct {
	*model.Method
	title  string // how errors name it
	goName string
	params []string
	// answer is set for a method that the stub answers by itself, with this constant.
	answer string
}

// argument and result return how errors name those of m.
func (m method) argument(a *model.Arg) string { return "argument " + a.Name + " of " + m.title }
func (m method) result() string               { return "the result of " + m.title }

func (f *file) methods(d *model.Decl) (declared, builtin []method) {
	if d.Version != 0 {
		builtin = append(builtin, method{goName: "InterfaceVersion", answer: f.decls[d].version(), Method: &model.Method{
			Doc: "InterfaceVersion asks which version of the interface the object implements.", Code: versionCode,
			Result: &model.Type{Kind: schema.Int},
		}})
	}
	if d.Hash != "" {
		builtin = append(builtin, method{goName: "InterfaceHash", answer: f.decls[d].hash(), Method: &model.Method{
			Doc: "InterfaceHash asks for the hash of the interface that the object implements.", Code: hashCode,
			Result: &model.Type{Kind: schema.String},
		}})
	}
	taken := newScope(append([]string{"Object", "InterfaceVersion", "InterfaceHash", f.decls[d].unimplemented()}, vetMethods...)...)
	for _, m := range d.Methods {
		var wanted, avoid []string
		if spells(isBlob, m.Types()...) {
			avoid = append(avoid, f.lateName("blob"))
		}
		if spells(isTime, m.Types()...) {
			avoid = append(avoid, f.lateName("time"))
		}
		for _, a := range m.Args {
			wanted = append(wanted, unexported(exported(memberName(a.Name))))
		}
		declared = append(declared, method{Method: m, title: d.Local + "." + m.Name, goName: f.claim(taken, exported(camel(m.Name)), d, m.Name), params: f.localNames(wanted, "Arg", avoid...)})
	}
	return declared, builtin
}

func (f *file) signature(m method) string {
	params := []string{"ctx " + f.use("context.Context")}
	for i, a := range m.Args {
		if a.Direction == schema.In {
			params = append(params, m.params[i]+" "+f.goType(a.Type))
		} else {
			params = append(params, m.params[i]+" *"+f.goType(a.Type))
		}
	}
	results := "error"
	if m.Result != nil {
		results = "(" + f.goType(m.Result) + ", error)"
	}
	return m.goName + "(" + strings.Join(params, ", ") + ") " + results
}

// fail returns the statement that ends m with an error.
func (f *file) fail(m method, err string) string {
	if m.Result == nil {
		return "return " + err
	}
	return "return " + f.zero(m.Result) + ", " + err
}

// methodNotes says what the Go signature of m does not show.
func (f *file) methodNotes(m method) string {
	var notes []string
	if m.Oneway {
		notes = append(notes, "It is oneway: a caller in another process does not wait for it.")
	}
	for _, group := range m.Permissions {
		notes = append(notes, "The caller needs the permission "+strings.Join(group, " or ")+".")
	}
	for i, a := range m.Args {
		if a.Direction == schema.Out && sendsLength(a.Type) {
			notes = append(notes, fmt.Sprintf("Only the length of *%s is sent.", m.params[i]))
		}
	}
	if slices.ContainsFunc(m.Types(), func(t *model.Type) bool { return f.files.in(t) }) {
		notes = append(notes, "Whoever receives a file closes it. The stub closes those that the implementation returns.")
	}
	switch {
	case !slices.ContainsFunc(m.Types(), func(t *model.Type) bool { return f.blobs.in(t) }):
	case m.KeepsBlobs:
		notes = append(notes, "Each side releases the blobs that it makes or gets. The stub releases none.")
	default:
		notes = append(notes, "The caller releases the blobs that it passes and gets. The stub releases the implementation's when it returns.")
	}
	return strings.Join(notes, "\n")
}

// sendsLength reports whether an out argument tells the callee how much to allocate.
func sendsLength(t *model.Type) bool { return t.Kind == schema.Array && t.Size == 0 }

// service writes all the code for an interface.
func (f *file) service(d *model.Decl) {
	n := f.decls[d]
	declared, builtin := f.methods(d)

	f.declComment(d, "interface", fmt.Sprintf("Serve it with [%s] and call it through [%s].", n.newStub(), n.as()))
	f.line("type %s interface {", n.typ)
	for _, m := range declared {
		f.comment(strings.TrimRight(memberDoc(m.Name, m.goName, m.Doc), "\n"), f.methodNotes(m))
		f.code(f.signature(m))
	}
	f.line("}")
	f.constants(d)
	f.line("\n// %s is the interface token of [%s].\nconst %[1]s = %[3]q", n.descriptor(), n.typ, d.Descriptor)
	if d.Version != 0 {
		f.line("\n// %s is the version that this code was generated from.\nconst %[1]s int32 = %d", n.version(), d.Version)
	}
	if d.Hash != "" {
		f.line("\n// %s is the hash that this code was generated with.\nconst %[1]s = %q", n.hash(), d.Hash)
	}

	f.line("\n// %s answers every method with [binder.ErrUnknownTransaction], as a server", n.unimplemented())
	f.line("// built before the method existed does. Embed it, and new methods will not break your build.")
	f.line("type %s struct{}", n.unimplemented())
	for _, m := range declared {
		f.line("\n// %s is unimplemented.\nfunc (%s) %s {", m.goName, n.unimplemented(), f.signature(m))
		f.line("%s\n}", f.fail(m, f.errorf("ErrUnknownTransaction", d.Local+"."+m.Name+" is unimplemented")))
	}

	all := slices.Concat(declared, builtin)
	f.proxy(n, all)
	f.descriptions(n, all)
	f.stub(n, all)
	f.line("\nfunc init() { binder.RegisterDescription(%s, %s) }", n.descriptor(), n.description())
	f.line("\nconst %s = %s", n.description(), descriptionLines(d))
}
