package conformance_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

func wantBytes(t *testing.T, got []byte, want ...string) {
	t.Helper()
	if want := strings.ReplaceAll(strings.Join(want, ""), " ", ""); hex.EncodeToString(got) != want {
		t.Errorf("got bytes\n%x\nwant\n%s", got, want)
	}
}

func TestCallHasAndroidsBytes(t *testing.T) {
	stub := services["mirror"]().Handler()
	spy := binder.NewObject("", binder.HandlerFunc(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
		err := stub.ServeBinder(ctx, code, req, reply)
		if code != 2 {
			t.Errorf("the second method has code %d", code)
		}
		token := parcel.New()
		token.WriteString("conformance.IMirror")
		wantBytes(t, req.Bytes(), hex.EncodeToString(token.Bytes()),
			"01000000 02000000 02000000 01ff0000", // in: marker, tag, two packed enums
			"01000000 00000000 07000000",          // inout: marker, tag, int
			"02000000",                            // the out array's length; nothing for the out parcelable
		)
		wantBytes(t, reply.Bytes(), "00000000",
			"01000000 00000000 07000000",
			"01000000 02000000 02000000 01ff0000",
			"02000000 00000000 01000000",
			"01000000 14000000 05000000 6e006f00 6e006500 21000000", // marker, size, "none!"
		)
		return err
	}))
	given := c.NewSampleChoiceColors([]c.SampleColor{c.SampleColorGreen, c.SampleColorBlue})
	_, err := c.AsMirror(spy).Shift(t.Context(), given, new(c.NewSampleChoice()), &[]int32{9, 9}, &c.SampleLabelled[int32]{})
	must(t, err)
}

func TestParcelableHasAndroidsBytes(t *testing.T) {
	s := c.NewSample()
	s.Labels = [2]c.SampleLabelled[c.SampleColor]{}
	s.Grid[1] = [3]byte{1, 2, 3}
	p := parcel.New()
	s.WriteParcel(p)
	wantBytes(t, p.Bytes(), "d0000000",
		"01000000 feffffff e9000000 0000000000000000 0000003f", // boolean, byte, char, long, float
		"00000000 00000000 ffffffff",                           // empty and null String
		"01000000 01000000 00000000 00000000",                  // CharSequence: marker, plain, String8
		"0000000000010000",                                     // enum backed by long
		"01000000 00000000 07000000",                           // union
		"02000000"+strings.Repeat("01000000 0c000000 00000000 00000000", 2),
		"02000000 ff010000 00000000 ffffffff 00000000",          // byte[], char[], null array, List
		"02000000 03000000 00000000 03000000 01020300 ffffffff", // byte[2][3], null fixed array
		"00000000 00000000 00000000",                            // Map, raw List, raw Map
		"01000000 00000000 00000000",                            // empty Bundle, null PersistableBundle
		"01000000 00000000 00000000",                            // empty holder
		"00000000 00000000 ffffffff 00000000",                   // null object, List and parcelable
	)
}

func TestEnumsPrintTheirNames(t *testing.T) {
	got := fmt.Sprint(c.SampleColorBlue, c.SampleDistanceFar, c.SampleColor(5), c.NewSampleChoiceText("").Tag())
	if want := "BLUE FAR SampleColor(5) text"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestStubCarriesItsDescription(t *testing.T) {
	remotely(t, "mirror", func(t *testing.T, obj *binder.Object) {
		text, err := obj.Description(t.Context())
		must(t, err)
		in, err := schema.Parse(text)
		must(t, err)
		fields := in.Types["conformance.Sample"].Fields
		got := fmt.Sprintf("%d %s | %s %s %s | %v", in.Methods[2].Code, in.Methods[2],
			fields[11].Type, fields[11].Name, fields[11].Value, in.Types["conformance.Sample.Distance"].Enumerators)
		const want = "3 conformance.ICalculator calculator(in @nullable conformance.ICalculator preferred) | " +
			"byte[] data [-1,1] | [{NEAR 1} {FAR 1099511627776}]"
		if got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	})
}
