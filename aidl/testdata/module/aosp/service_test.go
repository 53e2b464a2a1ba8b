// Package aosp calls Android's ITestService, generated at test time, between two processes.
package aosp

import (
	"context"
	"os"
	"slices"
	"testing"

	"example.com/m/aidl-tests/android/aidl/tests"
	"example.com/m/aidl-tests/android/aidl/tests/extension"
	money "example.com/m/money-go"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

func TestMain(m *testing.M) {
	bindertest.Register("tests", func(ctx context.Context, self *bindertest.Self) error {
		return self.Serve(ctx, "tests", tests.NewTestServiceStub(service{}))
	})
	bindertest.Main(m)
}

type (
	ctx     = context.Context
	empty   = tests.TestServiceEmpty
	generic = tests.GenericStructuredParcelable[int32, tests.StructuredParcelable, tests.IntEnum]
)

func reverse[T any](in []T, repeated *[]T) ([]T, error) {
	*repeated = slices.Clone(in)
	slices.Reverse(in)
	return in, nil
}

type named string

func (n named) GetName(ctx) (string, error)  { return string(n), nil }
func (n named) RealName(ctx) (string, error) { return string(n), nil }

func callback(name string) tests.NamedCallbackProxy {
	return tests.AsNamedCallback(tests.NewNamedCallbackStub(named(name)))
}

type service struct{ tests.UnimplementedTestService }

func (service) TestOneway(ctx) error                           { return nil }
func (service) RepeatBoolean(_ ctx, v bool) (bool, error)      { return v, nil }
func (service) RepeatByte(_ ctx, v int8) (int8, error)         { return v, nil }
func (service) RepeatChar(_ ctx, v uint16) (uint16, error)     { return v, nil }
func (service) RepeatInt(_ ctx, v int32) (int32, error)        { return v, nil }
func (service) RepeatLong(_ ctx, v int64) (int64, error)       { return v, nil }
func (service) RepeatFloat(_ ctx, v float32) (float32, error)  { return v, nil }
func (service) RepeatDouble(_ ctx, v float64) (float64, error) { return v, nil }
func (service) RepeatString(_ ctx, v string) (string, error)   { return v, nil }

func (service) RepeatByteEnum(_ ctx, v tests.ByteEnum) (tests.ByteEnum, error) { return v, nil }
func (service) RepeatIntEnum(_ ctx, v tests.IntEnum) (tests.IntEnum, error)    { return v, nil }
func (service) RepeatLongEnum(_ ctx, v tests.LongEnum) (tests.LongEnum, error) { return v, nil }

func (service) RepeatNullableString(_ ctx, v *string) (*string, error)            { return v, nil }
func (service) RepeatNullableIntArray(_ ctx, v []int32) ([]int32, error)          { return v, nil }
func (service) RepeatNullableStringList(_ ctx, v []*string) ([]*string, error)    { return v, nil }
func (service) RepeatNullableParcelable(_ ctx, v *empty) (*empty, error)          { return v, nil }
func (service) RepeatNullableParcelableArray(_ ctx, v []*empty) ([]*empty, error) { return v, nil }
func (service) RepeatParcelFileDescriptor(_ ctx, v *os.File) (*os.File, error)    { return v, nil }
func (service) ReverseBoolean(_ ctx, v []bool, r *[]bool) ([]bool, error)         { return reverse(v, r) }
func (service) ReverseByte(_ ctx, v []byte, r *[]byte) ([]byte, error)            { return reverse(v, r) }
func (service) ReverseChar(_ ctx, v []uint16, r *[]uint16) ([]uint16, error)      { return reverse(v, r) }
func (service) ReverseInt(_ ctx, v []int32, r *[]int32) ([]int32, error)          { return reverse(v, r) }
func (service) ReverseLong(_ ctx, v []int64, r *[]int64) ([]int64, error)         { return reverse(v, r) }
func (service) ReverseFloat(_ ctx, v []float32, r *[]float32) ([]float32, error) {
	return reverse(v, r)
}
func (service) ReverseDouble(_ ctx, v []float64, r *[]float64) ([]float64, error) {
	return reverse(v, r)
}
func (service) ReverseString(_ ctx, v []string, r *[]string) ([]string, error) { return reverse(v, r) }
func (service) ReverseStringList(_ ctx, v []string, r *[]string) ([]string, error) {
	return reverse(v, r)
}

func (service) ReverseByteEnum(_ ctx, v []tests.ByteEnum, r *[]tests.ByteEnum) ([]tests.ByteEnum, error) {
	return reverse(v, r)
}

func (service) ReverseLongEnum(_ ctx, v []tests.LongEnum, r *[]tests.LongEnum) ([]tests.LongEnum, error) {
	return reverse(v, r)
}

func (service) ReverseNullableUTF8CppString(_ ctx, v []*string, r *[]*string) ([]*string, error) {
	return reverse(v, r)
}

func (service) ReverseNullableIBinderArray(_ ctx, v []*binder.Object, r *[]*binder.Object) ([]*binder.Object, error) {
	return reverse(v, r)
}

func (service) ReverseSimpleParcelables(_ ctx, v []money.Cents, r *[]money.Cents) ([]money.Cents, error) {
	return reverse(v, r)
}

func (service) ReverseParcelFileDescriptorArray(_ ctx, v []*os.File, r *[]*os.File) ([]*os.File, error) {
	return reverse(v, r)
}

func (service) ThrowServiceException(_ ctx, code int32) error {
	return binder.ServiceError(code, "asked for")
}

func (service) TakesAnIBinder(ctx, *binder.Object) error        { return nil }
func (service) TakesANullableIBinder(ctx, *binder.Object) error { return nil }
func (service) TakesAnIBinderList(ctx, []*binder.Object) error  { return nil }

func (service) GetInterfaceList(_ ctx, names []*string) ([]tests.NamedCallbackProxy, error) {
	list := make([]tests.NamedCallbackProxy, len(names))
	for i, name := range names {
		if name != nil {
			list[i] = callback(*name)
		}
	}
	return list, nil
}

func (service) VerifyName(c ctx, other tests.NamedCallbackProxy, name string) (bool, error) {
	got, err := other.GetName(c)
	return got == name, err
}

func (service) GetNewNameInterface(ctx) (tests.NewNameProxy, error) {
	return tests.AsNewName(tests.NewNewNameStub(named("new"))), nil
}

func (service) FillOutStructuredParcelable(_ ctx, p *tests.StructuredParcelable) error {
	p.ShouldContainThreeFs = []int32{p.F, p.F, p.F}
	p.ShouldBeConstS1 = new(tests.NewUnionS(tests.UnionS1))
	return nil
}

func (service) RepeatExtendableParcelable(_ ctx, in extension.ExtendableParcelable, out *extension.ExtendableParcelable) error {
	*out = in
	return nil
}

func (service) ReverseList(_ ctx, list tests.RecursiveList) (tests.RecursiveList, error) {
	var reversed *tests.RecursiveList
	for node := &list; node != nil; node = node.Next {
		reversed = &tests.RecursiveList{Value: node.Value, Next: reversed}
	}
	return *reversed, nil
}

func (service) GetUnionTags(_ ctx, unions []tests.Union) (tags []tests.UnionTag, _ error) {
	for _, u := range unions {
		tags = append(tags, u.Tag())
	}
	return tags, nil
}

func (service) GetCppJavaTests(ctx) (*binder.Object, error) {
	return tests.NewCppJavaTestsStub(more{}), nil
}

type more struct {
	tests.UnimplementedCppJavaTests
}

func (more) RepeatFileDescriptor(_ ctx, v *os.File) (*os.File, error) { return v, nil }

func (more) ReversePersistableBundles(_ ctx, v []parcel.PersistableBundle, r *[]parcel.PersistableBundle) ([]parcel.PersistableBundle, error) {
	return reverse(v, r)
}

func (more) RepeatGenericParcelable(_ ctx, v generic, repeat *generic) (generic, error) {
	*repeat = v
	return v, nil
}
