package parcel_test

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

// TestAndroidVectors checks the bytes that Android writes. Each row describes a value in words,
// from which the test takes both the type and the value.
func TestAndroidVectors(t *testing.T) {
	name := filepath.Join(cmp.Or(os.Getenv("BINDER_TESTDATA"), "../../shared/testdata"), "parcel-vectors.tsv")
	table, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("%s is absent; set BINDER_TESTDATA to the folder that holds it", name)
	}
	must(t, err)
	rows := strings.Split(strings.TrimSpace(string(table)), "\n")[1:]
	wantEqual(t, len(rows), 118)
	for _, row := range rows {
		what, wantHex, _ := strings.Cut(row, "\t")
		t.Run(what, func(t *testing.T) {
			want, err := hex.DecodeString(wantHex)
			must(t, err)
			for _, form := range vectorForms {
				if m := regexp.MustCompile("^" + form.pattern + "$").FindStringSubmatch(what); m != nil {
					form.check(t, m[1:], want)
					return
				}
			}
			t.Fatal("no form matches this row")
		})
	}
}

type vectorCheck func(t *testing.T, captures []string, want []byte)

// both checks writing and reading a value given in JSON.
func both[T any](write func(*P, T), read func(*P) T) vectorCheck {
	return func(t *testing.T, captures []string, want []byte) {
		var v T
		must(t, json.Unmarshal([]byte(captures[0]), &v))
		checkVector(t, v, write, read, want)
	}
}

func checkVector[T any](t *testing.T, v T, write func(*P, T), read func(*P) T, want []byte) {
	t.Helper()
	p := dirty()
	write(p, v)
	must(t, p.Err())
	wantEqual(t, hex.EncodeToString(p.Bytes()), hex.EncodeToString(want))
	p = raw(want)
	wantEqual(t, read(p), v)
	must(t, p.EnforceConsumed())
}

func numbers[T parcel.Number]() vectorCheck {
	return both(parcel.WriteNumbers[T], parcel.ReadNumbers[T])
}

func sliceOf[T any](write func(*P, T), read func(*P) T) vectorCheck {
	return both(
		func(p *P, s []T) { parcel.WriteSlice(p, s, write) },
		func(p *P) []T { return parcel.ReadSlice(p, read) })
}

// reshaped passes check a JSON text in which $ stands for the first capture.
func reshaped(text string, check vectorCheck) vectorCheck {
	return func(t *testing.T, captures []string, want []byte) {
		check(t, []string{strings.ReplaceAll(text, "$", strings.Join(captures, ""))}, want)
	}
}

type (
	byteEnum int8
	intEnum  int32
	longEnum int64
	bareInt  int32
)

func (v *bareInt) WriteParcel(p *P) { p.WriteInt32(int32(*v)) }
func (v *bareInt) ReadParcel(p *P)  { *v = bareInt(p.ReadInt32()) }

// status is the reply header, which package binder builds from the same calls.
type status struct {
	Code, Service int32
	Message       string
}

const serviceSpecific = -8

func writeStatus(p *P, s status) {
	if p.WriteInt32(s.Code); s.Code != 0 {
		p.WriteString(s.Message)
		p.WriteInt32(0)
	}
	if s.Code == serviceSpecific {
		p.WriteInt32(s.Service)
	}
}

func readStatus(p *P) (s status) {
	if s.Code = p.ReadInt32(); s.Code != 0 {
		s.Message = p.ReadString()
		p.ReadInt32()
	}
	if s.Code == serviceSpecific {
		s.Service = p.ReadInt32()
	}
	return s
}

func statusWith(field string, base status) vectorCheck {
	return func(t *testing.T, captures []string, want []byte) {
		s := base
		must(t, json.Unmarshal([]byte(`{"`+field+`":`+captures[0]+`,"Message":`+captures[1]+`}`), &s))
		checkVector(t, s, writeStatus, readStatus, want)
	}
}

func checkToken(t *testing.T, captures []string, want []byte) {
	checkVector(t, captures[0], (*P).WriteInterfaceToken, func(p *P) string {
		must(t, p.EnforceInterface(captures[0]))
		return captures[0]
	}, want)
}

func checkOutLength(t *testing.T, captures []string, want []byte) {
	var n int
	must(t, json.Unmarshal([]byte(captures[0]), &n))
	checkVector(t, make([]int32, n), parcel.WriteOutLength[int32], parcel.ReadOutSlice[int32], want)
}

func writeMatrix(p *P, m [2][3]byte) {
	parcel.WriteSlice(p, m[:], func(p *P, row [3]byte) { p.WriteBytes(row[:]) })
}

func readMatrix(p *P) (m [2][3]byte) {
	parcel.ReadArray(p, m[:], func(p *P) (row [3]byte) {
		parcel.ReadNumberArray(p, row[:])
		return row
	})
	return m
}

const (
	maybe     = `(?:nullable )?`
	wholeBody = ` whose whole body is int32 (\d+) .*`
	outLength = `out-array length only, for `
)

var vectorForms = []struct {
	pattern string
	check   vectorCheck
}{
	{`interface token "(.*)"`, checkToken},
	{`int32 (\S+)`, both((*P).WriteInt32, (*P).ReadInt32)},
	{`uint32 (\S+)`, both((*P).WriteUint32, (*P).ReadUint32)},
	{`int64 (\S+)`, both((*P).WriteInt64, (*P).ReadInt64)},
	{`uint64 (\S+)`, both((*P).WriteUint64, (*P).ReadUint64)},
	{`float (\S+)`, both((*P).WriteFloat32, (*P).ReadFloat32)},
	{`double (\S+)`, both((*P).WriteFloat64, (*P).ReadFloat64)},
	{`bool (\S+)`, both((*P).WriteBool, (*P).ReadBool)},
	{`byte (\S+)`, both((*P).WriteInt8, (*P).ReadInt8)},
	{`char with code (\S+)`, both((*P).WriteChar, (*P).ReadChar)},
	{`C string (\S+)`, both((*P).WriteCString, (*P).ReadCString)},
	{`String8 (\S+)`, both((*P).WriteString8, (*P).ReadString8)},
	{`(?:UTF-8 text as )?String16 (\S+)`, both((*P).WriteString, (*P).ReadString)},
	{`nullable UTF-8 text as String16 (\S+)`, both((*P).WriteNullableString, (*P).ReadNullableString)},
	{`(null) binder`, both((*P).WriteObject, (*P).ReadObject)},
	{maybe + `(?:unsigned )?byte array (.+)`, both((*P).WriteBytes, (*P).ReadBytes)},
	{maybe + `signed byte array (.+)`, numbers[int8]()},
	{maybe + `int32 array (.+)`, numbers[int32]()},
	{maybe + `int64 array (.+)`, numbers[int64]()},
	{maybe + `uint64 array (.+)`, numbers[uint64]()},
	{maybe + `float array (.+)`, numbers[float32]()},
	{maybe + `double array (.+)`, numbers[float64]()},
	{maybe + `byte-backed enum array (.+)`, numbers[byteEnum]()},
	{maybe + `int-backed enum array (.+)`, numbers[intEnum]()},
	{maybe + `long-backed enum array (.+)`, numbers[longEnum]()},
	{maybe + `bool array (.+)`, sliceOf((*P).WriteBool, (*P).ReadBool)},
	{maybe + `char array with codes (.+)`, sliceOf((*P).WriteChar, (*P).ReadChar)},
	{maybe + `(?:UTF-8-as-)?String16 array (.+)`, sliceOf((*P).WriteNullableString, (*P).ReadNullableString)},
	{maybe + `binder array (.+)`, sliceOf((*P).WriteObject, (*P).ReadObject)},
	{`nullable parcelable array (null)`, both(parcel.WriteParcelables[bareInt], parcel.ReadParcelables[bareInt])},
	{`nullable parcelable array of one element` + wholeBody, reshaped("[$]", sliceOf(parcel.WriteNullable[bareInt], parcel.ReadNullable[bareInt]))},
	{`parcelable array of one element` + wholeBody, reshaped("[$]", both(parcel.WriteParcelables[bareInt], parcel.ReadParcelables[bareInt]))},
	{`nullable parcelable (null)`, both(parcel.WriteNullable[bareInt], parcel.ReadNullable[bareInt])},
	{`nullable parcelable` + wholeBody, both(parcel.WriteNullable[bareInt], parcel.ReadNullable[bareInt])},
	{`parcelable` + wholeBody, both(parcel.Write[bareInt], parcel.Read[bareInt])},
	{outLength + `a ` + maybe + `(\d+)-element int32 array`, checkOutLength},
	{outLength + `an empty parcelable array`, reshaped("[]", both(parcel.WriteOutLength[point], parcel.ReadOutSlice[point]))},
	{outLength + `a (null) array`, both(parcel.WriteOutLength[int32], parcel.ReadOutSlice[int32])},
	{`(?:no-exception reply header|Status ok)`, reshaped("{}", both(writeStatus, readStatus))},
	{`Status with exception code \+(\d+) .* message (".*")`, statusWith("Code", status{})},
	{`Status with service-specific error (\d+) and message (".*")`, statusWith("Service", status{Code: serviceSpecific})},
	{`fixed-size byte\[2\]\[3\] (\[.*\]) .*`, both(writeMatrix, readMatrix)},
}
