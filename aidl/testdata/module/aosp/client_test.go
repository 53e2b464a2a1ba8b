package aosp

import (
	"errors"
	"io"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"

	"example.com/m/aidl-tests/android/aidl/tests"
	"example.com/m/aidl-tests/android/aidl/tests/extension"
	money "example.com/m/money-go"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

func equal[T any](t *testing.T, got T, err error, want T) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v (%v), want %+v", got, err, want)
	}
}

func fails(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got error %v, want %v", err, target)
	}
}

func repeats[T any](t *testing.T, call func(ctx, T) (T, error), values ...T) {
	t.Helper()
	for _, v := range values {
		got, err := call(t.Context(), v)
		equal(t, got, err, v)
	}
}

func reverses[T any](t *testing.T, call func(ctx, []T, *[]T) ([]T, error), values ...T) {
	t.Helper()
	repeated := make([]T, len(values))
	got, err := call(t.Context(), values, &repeated)
	slices.Reverse(got)
	equal(t, [][]T{got, repeated}, err, [][]T{values, values})
}

func TestService(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		sys.Start("tests")
		s := tests.AsTestService(sys.Service("tests"))
		obj, err := s.GetCppJavaTests(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		values(t, s)
		objects(t, s)
		parcelables(t, s, tests.AsCppJavaTests(obj))
		files(t, s, tests.AsCppJavaTests(obj))
		failures(t, s, tests.AsCppJavaTests(obj))
	})
}

func values(t *testing.T, s tests.TestServiceProxy) {
	repeats(t, s.RepeatBoolean, true, false)
	repeats(t, s.RepeatByte, -128, 127)
	repeats(t, s.RepeatChar, 'a', 0xffff)
	repeats(t, s.RepeatInt, math.MinInt32)
	repeats(t, s.RepeatLong, tests.TestServiceLongConstant)
	repeats(t, s.RepeatFloat, tests.TestServiceFloatConstant5)
	repeats(t, s.RepeatDouble, math.Pi)
	repeats(t, s.RepeatString, "", "a\x00書😀")
	repeats(t, s.RepeatByteEnum, tests.ByteEnumBaz)
	repeats(t, s.RepeatIntEnum, tests.IntEnumBaz)
	repeats(t, s.RepeatLongEnum, tests.LongEnumBaz)
	repeats(t, s.RepeatNullableString, nil, new(""))
	repeats(t, s.RepeatNullableIntArray, nil, []int32{}, []int32{1})
	repeats(t, s.RepeatNullableStringList, nil, []*string{nil, new("a")})
	reverses(t, s.ReverseBoolean, true, false)
	reverses(t, s.ReverseByte, 1, 2, 255)
	reverses(t, s.ReverseChar, 'a', 'b', 'c')
	reverses(t, s.ReverseInt, 1, -2)
	reverses(t, s.ReverseLong, 1, 1<<60)
	reverses(t, s.ReverseFloat, 0.5, -1)
	reverses(t, s.ReverseDouble, 1e300, 2)
	reverses(t, s.ReverseString, "a", "")
	reverses(t, s.ReverseStringList, "a", "b")
	reverses(t, s.ReverseNullableUTF8CppString, nil, new("b"))
	reverses(t, s.ReverseByteEnum, tests.ByteEnumFoo, tests.ByteEnumBar, -1)
	reverses(t, s.ReverseLongEnum, tests.LongEnumFoo, tests.LongEnumBar)
	fails(t, s.TestOneway(t.Context()), nil)
}

func objects(t *testing.T, s tests.TestServiceProxy) {
	c, own := t.Context(), callback("own")
	verified, err := s.VerifyName(c, own, "own")
	equal(t, verified, err, true)

	list, err := s.GetInterfaceList(c, []*string{new("theirs"), nil})
	if err != nil {
		t.Fatal(err)
	}
	name, err := list[0].GetName(c)
	equal(t, []any{name, list[1].Object() == nil}, err, []any{"theirs", true})

	sent, repeated := []*binder.Object{own.Object(), nil, s.Object()}, make([]*binder.Object, 3)
	reversed, err := s.ReverseNullableIBinderArray(c, sent, &repeated)
	slices.Reverse(reversed)
	equal(t, slices.Equal(reversed, sent) && slices.Equal(repeated, sent), err, true)

	renamed, err := s.GetNewNameInterface(c)
	fails(t, err, nil)
	name, err = tests.AsOldName(renamed.Object()).RealName(c)
	equal(t, name, err, "new")
}

func parcelables(t *testing.T, s tests.TestServiceProxy, more tests.CppJavaTestsProxy) {
	c := t.Context()
	repeats(t, s.RepeatNullableParcelable, nil, &empty{})
	repeats(t, s.RepeatNullableParcelableArray, nil, []*empty{{}, nil})
	reverses(t, s.ReverseSimpleParcelables, money.Cents(1), 2)
	reverses(t, more.ReversePersistableBundles, parcel.PersistableBundle{"a": int32(1)}, parcel.PersistableBundle{"b": "c"})

	p := tests.NewStructuredParcelable()
	p.F = 17
	err := s.FillOutStructuredParcelable(c, &p)
	equal(t, []any{p.ShouldContainThreeFs, p.ShouldBeConstS1, p.DefaultWithFoo, p.Int8TLarge, p.CharDefaultsToC}, err,
		[]any{[]int32{17, 17, 17}, new(tests.NewUnionS(tests.UnionS1)), tests.IntEnumFoo, []byte{0xff, 0xc0}, uint16('C')})

	var in, out extension.ExtendableParcelable
	in.C = 5
	fails(t, in.Ext2.Set(&extension.MyExt{A: 1, B: "held"}), nil)
	fails(t, s.RepeatExtendableParcelable(c, in, &out), nil)
	var held extension.MyExt
	_, err = out.Ext2.Get(&held)
	equal(t, []any{out.C, out.Ext.Name(), held.B}, err, []any{int64(5), "", "held"})

	list, err := s.ReverseList(c, tests.RecursiveList{Value: 1, Next: &tests.RecursiveList{Value: 2}})
	equal(t, list, err, tests.RecursiveList{Value: 2, Next: &tests.RecursiveList{Value: 1}})

	tags, err := s.GetUnionTags(c, []tests.Union{{}, tests.NewUnionSs([]string{"s"}), tests.NewUnionBe(tests.ByteEnumBar)})
	equal(t, tags, err, []tests.UnionTag{tests.UnionTagNs, tests.UnionTagSs, tests.UnionTagBe})

	var repeated generic
	g, err := more.RepeatGenericParcelable(c, generic{A: 1, B: 2}, &repeated)
	equal(t, []generic{g, repeated}, err, []generic{{A: 1, B: 2}, {A: 1, B: 2}})
}

func files(t *testing.T, s tests.TestServiceProxy, more tests.CppJavaTestsProxy) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	first, err := s.RepeatParcelFileDescriptor(t.Context(), w)
	fails(t, err, nil)
	second, err := more.RepeatFileDescriptor(t.Context(), w)
	fails(t, err, nil)
	repeated := make([]*os.File, 1)
	reversed, err := s.ReverseParcelFileDescriptorArray(t.Context(), []*os.File{w}, &repeated)
	fails(t, err, nil)
	for _, f := range slices.Concat([]*os.File{w, first, second}, reversed, repeated) {
		_, err := f.WriteString("x")
		fails(t, errors.Join(err, f.Close()), nil)
	}
	text, err := io.ReadAll(r)
	equal(t, string(text), err, "xxxxx")
}

func failures(t *testing.T, s tests.TestServiceProxy, more tests.CppJavaTestsProxy) {
	c := t.Context()
	if e, ok := errors.AsType[*binder.Exception](s.ThrowServiceException(c, -5)); !ok || e.ServiceCode != -5 {
		t.Errorf("got exception %v, want code -5", e)
	}
	fails(t, s.TakesANullableIBinder(c, nil), nil)
	fails(t, s.TakesAnIBinder(c, nil), binder.ErrNullPointer)
	fails(t, s.TakesAnIBinderList(c, []*binder.Object{s.Object(), nil}), binder.ErrNullPointer)
	_, err := s.UnimplementedMethod(c, 1)
	fails(t, err, binder.ErrUnknownTransaction)
	_, err = more.RepeatBadParcelable(c, tests.BadParcelable{})
	fails(t, err, binder.ErrUnsupported)
}

// Android wrote each of these expressions so that it comes to 1.
func TestConstantExpressions(t *testing.T) {
	p := tests.NewStructuredParcelable()
	equal(t, slices.Compact(p.Int8_1), nil, []byte{1})
	equal(t, slices.Compact(p.Int32_1), nil, []int32{1})
	equal(t, slices.Compact(p.Int64_1), nil, []int64{1})
	equal(t, []int32{p.HexInt32Pos1, p.HexInt64Pos1, int32(tests.ConstantExpressionEnumDecInt64_3)}, nil, []int32{1, 1, 1})
}
