package gogen

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/schema"
)

// The functions here return code that moves a value to or from the parcel named p. A value is an
// addressable expression. As in Android, it is the reader that refuses a null, but see
// file.oneway.

func address(v string) string {
	if pointer, ok := strings.CutPrefix(v, "*"); ok {
		return pointer
	}
	return "&" + v
}

// operand returns v in a form that a selector or an index can follow.
func operand(v string) string {
	if strings.HasPrefix(v, "*") {
		return "(" + v + ")"
	}
	return v
}

// isPacked reports whether package parcel copies an array of t in one piece.
func isPacked(t *model.Type) bool {
	switch t.Kind {
	case schema.Byte, schema.Int, schema.Long, schema.Float, schema.Double, schema.Enum,
		schema.Uint8, schema.Uint32, schema.Uint64, schema.Duration:
		return true
	}
	return false
}

func scalarMethod(t *model.Type) string {
	if t.Nullable {
		return "Nullable" + scalars[t.Kind].method
	}
	return scalars[t.Kind].method
}

// call returns a call of a function of package parcel.
func (f *file) call(function string, args ...string) string {
	return f.use("parcel."+function) + "(" + strings.Join(args, ", ") + ")"
}

// write returns statements that write v.
func (f *file) write(p, v string, t *model.Type) string {
	if f.writerRequires(t) {
		v = f.require(p, v)
	}
	switch {
	case t.UnknownNull:
		return f.refuseNull(p, t) + "\n" + f.call("WriteNullable", p, v)
	case isParcelable(t) && t.Nullable:
		return f.call("WriteNullable", p, v)
	case isParcelable(t):
		return p + ".WriteParcelable(" + address(v) + ")"
	case t.Size > 0 && t.Nullable:
		return fmt.Sprintf("if %s == nil {\n%s.WriteNull()\n} else {\n%s\n}", v, p, f.write(p, v, nonNull(t)))
	case t.Size > 0:
		return f.writeSlice(p, operand(v)+"[:]", t.Elem)
	case isSlice(t):
		if !t.Nullable {
			v = f.call("OrEmpty", v)
		}
		return f.writeSlice(p, v, t.Elem)
	}
	switch t.Kind {
	case schema.Map:
		if !t.Nullable {
			v = f.call("OrEmptyMap", v)
		}
		if t.Key != nil {
			return f.call("WriteMapOf", p, v, f.writer(t.Key), f.writer(t.Elem))
		}
		if t.Elem == nil {
			return p + ".WriteMap(" + v + ")"
		}
		return f.call("WriteStringMap", p, v, f.writer(t.Elem))
	case schema.Binder:
		if t.Decl != nil {
			v = operand(v) + ".Object()"
		}
		return f.use("binder.WriteObject") + "(" + p + ", " + v + ")"
	case schema.FileDescriptor:
		return p + ".WriteFile(" + v + ")"
	case schema.Binary:
		return f.binaryFunc("Write", t) + "(" + p + ", " + v + ")"
	case schema.ParcelFileDescriptor:
		return p + ".WriteParcelFile(" + v + ")"
	case schema.Blob:
		return p + ".WriteBlob(" + v + ")"
	case schema.Enum:
		backing := scalars[t.Decl.Backing]
		return fmt.Sprintf("%s.Write%s(%s(%s))", p, backing.method, backing.goType, v)
	}
	return p + ".Write" + scalarMethod(t) + "(" + v + ")"
}

// writerRequires reports whether a nil of type t must fail the parcel that it is written to.
func (f *file) writerRequires(t *model.Type) bool {
	switch t.Kind {
	case schema.Binder, schema.ParcelFileDescriptor, schema.Blob:
		return f.oneway && !t.Nullable
	}
	return t.Kind == schema.FileDescriptor
}

// refuseNull returns a statement that fails p, for a type of which not even null can travel.
func (f *file) refuseNull(p string, t *model.Type) string {
	return p + ".Fail(" + f.errorf("ErrUnsupported",
		t.Decl.Name()+" is a placeholder of unknown kind, even when null: give aidlgo its declaration") + ")"
}

func (f *file) writeSlice(p, v string, elem *model.Type) string {
	switch {
	case elem == nil:
		return p + ".WriteList(" + v + ")"
	case elem.Kind == schema.Byte:
		return p + ".WriteBytes(" + v + ")"
	case isPacked(elem):
		return f.call("WriteNumbers", p, v)
	case elem.Kind == schema.String && !elem.Nullable:
		return p + ".WriteStrings(" + v + ")"
	case isParcelable(elem) && !elem.Nullable:
		return f.call("WriteParcelables", p, v)
	}
	return f.call("WriteSlice", p, v, f.writer(elem))
}

// writer returns a function that writes one element, which is tagged if t is nil.
func (f *file) writer(t *model.Type) string {
	defer f.about("each element of " + f.subject)()
	switch {
	case t == nil:
		return "(*parcel.Parcel).WriteValue"
	case t.Kind == schema.Binary:
		return f.binaryFunc("Write", t)
	case isParcelable(t) && !t.UnknownNull:
		return f.parcelableFunc("Write", t)
	case scalars[t.Kind].method != "":
		return "(*parcel.Parcel).Write" + scalarMethod(t)
	case t.Kind == schema.Binder && t.Decl == nil && !f.writerRequires(t):
		return f.use("binder.WriteObject")
	}
	return fmt.Sprintf("func(p *parcel.Parcel, v %s) {\n%s\n}", f.goType(t), f.write("p", "v", t))
}

func (f *file) parcelableFunc(verb string, t *model.Type) string {
	if t.Nullable {
		verb += "Nullable"
	}
	return f.use("parcel."+verb) + "[" + f.goType(nonNull(t)) + "]"
}

func (f *file) binaryFunc(verb string, t *model.Type) string {
	if t.Nullable {
		verb += "Nullable"
	}
	return f.use("parcel."+verb+"Binary") + "[" + f.goType(nonNull(t)) + "]"
}

// about sets the subject, and returns a function that sets the last one again.
func (f *file) about(subject string) (restore func()) {
	last := f.subject
	f.subject = subject
	return func() { f.subject = last }
}

// require returns an expression for v that fails p, naming the subject, if v is nil.
func (f *file) require(p, v string) string {
	return f.call("RequireNamed", p, v, strconv.Quote(f.subject))
}

// declareRead returns statements that read a new variable.
func (f *file) declareRead(p, name string, t *model.Type) string {
	if t.Size > 0 {
		return fmt.Sprintf("var %s %s\n%s", name, f.goType(t), f.readInto(p, name, t))
	}
	return name + " := " + f.read(p, t)
}

// readInto returns statements that read v.
func (f *file) readInto(p, v string, t *model.Type) string {
	switch {
	case t.Size > 0 && t.Nullable:
		plain := nonNull(t)
		return fmt.Sprintf("if %[1]s.SkipNull() {\n%[2]s = nil\n} else {\n%[2]s = new(%[3]s)\n%[4]s\n}",
			p, v, f.goType(plain), f.readInto(p, v, plain))
	case t.Size > 0 && isPacked(t.Elem):
		return f.call("ReadNumberArray", p, operand(v)+"[:]")
	case t.Size > 0:
		return f.call("ReadArray", p, operand(v)+"[:]", f.reader(t.Elem))
	case t.Embedded() != nil:
		return p + ".ReadParcelable(" + address(v) + ")"
	}
	return v + " = " + f.read(p, t)
}

// read returns an expression that reads any type but a fixed-size array.
func (f *file) read(p string, t *model.Type) string {
	required := func(check, value string) string {
		if t.Nullable {
			return value
		}
		if check == "Require" {
			return f.require(p, value)
		}
		return f.call(check, p, value)
	}
	switch {
	case t.UnknownNull:
		return fmt.Sprintf("func() %s {\n%s\nreturn nil\n}()", f.goType(t), f.refuseNull(p, t))
	case isParcelable(t):
		return f.parcelableFunc("Read", t) + "(" + p + ")"
	case isSlice(t):
		return required("RequireSlice", f.readSlice(p, t.Elem))
	}
	switch t.Kind {
	case schema.Binary:
		return f.binaryFunc("Read", t) + "(" + p + ")"
	case schema.Map:
		if t.Key != nil {
			return required("RequireMap", f.call("ReadMapOf", p, f.reader(t.Key), f.reader(t.Elem)))
		}
		if t.Elem == nil {
			return required("RequireMap", p+".ReadMap()")
		}
		return required("RequireMap", f.call("ReadStringMap", p, f.reader(t.Elem)))
	case schema.Binder:
		object := required("Require", f.use("binder.ReadObject")+"("+p+")")
		if t.Decl == nil {
			return object
		}
		return f.ref(t.Decl, f.decls[t.Decl].as()) + "(" + object + ")"
	case schema.FileDescriptor:
		return p + ".ReadFile()"
	case schema.ParcelFileDescriptor:
		return required("Require", p+".ReadParcelFile()")
	case schema.Blob:
		return required("Require", p+".ReadBlob()")
	case schema.Enum:
		return fmt.Sprintf("%s(%s.Read%s())", f.goType(t), p, scalars[t.Decl.Backing].method)
	}
	return p + ".Read" + scalarMethod(t) + "()"
}

func (f *file) readSlice(p string, elem *model.Type) string {
	switch {
	case elem == nil:
		return p + ".ReadList()"
	case elem.Kind == schema.Byte:
		return p + ".ReadBytes()"
	case isPacked(elem):
		return f.call("ReadNumbers["+f.goType(elem)+"]", p)
	case elem.Kind == schema.String && !elem.Nullable:
		return p + ".ReadStrings()"
	case isParcelable(elem) && !elem.Nullable:
		return f.call("ReadParcelables["+f.goType(elem)+"]", p)
	}
	return f.call("ReadSlice", p, f.reader(elem))
}

// reader returns a function that reads one element, which is tagged if t is nil.
func (f *file) reader(t *model.Type) string {
	defer f.about("each element of " + f.subject)()
	switch {
	case t == nil:
		return "(*parcel.Parcel).ReadValue"
	case t.Kind == schema.Binary:
		return f.binaryFunc("Read", t)
	case isParcelable(t) && !t.UnknownNull:
		return f.parcelableFunc("Read", t)
	case scalars[t.Kind].method != "":
		return "(*parcel.Parcel).Read" + scalarMethod(t)
	case t.Size > 0:
		return fmt.Sprintf("func(p *parcel.Parcel) (v %s) {\n%s\nreturn v\n}", f.goType(t), f.readInto("p", "v", t))
	}
	return fmt.Sprintf("func(p *parcel.Parcel) %s {\nreturn %s\n}", f.goType(t), f.read("p", t))
}
