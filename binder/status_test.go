package binder_test

import (
	"cmp"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// TestStatusVectors checks the status header against the bytes that Android writes.
func TestStatusVectors(t *testing.T) {
	name := filepath.Join(cmp.Or(os.Getenv("BINDER_TESTDATA"), "../../shared/testdata"), "parcel-vectors.tsv")
	table, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("%s is absent; set BINDER_TESTDATA to the folder that holds it", name)
	}
	must(t, err)
	rows := regexp.MustCompile(`(?m)^Status (.*)\t(\w+)$`).FindAllStringSubmatch(string(table), -1)
	wantEqual(t, "rows about the status", len(rows), 3)
	for _, row := range rows {
		t.Run(row[1], func(t *testing.T) {
			status := statusNamed(t, row[1])
			data, err := hex.DecodeString(row[2])
			must(t, err)
			p := raw(data)
			got := binder.ReadStatus(p)
			wantErr(t, got, status)
			if status != nil {
				wantEqual(t, "read", got.Error(), status.Error())
			}
			must(t, p.EnforceConsumed())

			p = parcel.New()
			binder.WriteStatus(p, status)
			wantEqual(t, "written", hex.EncodeToString(p.Bytes()), row[2])
		})
	}
}

// statusNamed returns the status that a row describes in words.
func statusNamed(t *testing.T, words string) error {
	m := regexp.MustCompile(`([-+]?\d+).* message "(.*)"`).FindStringSubmatch(words)
	if m == nil {
		wantEqual(t, "a row with no code", words, "ok")
		return nil
	}
	code, err := strconv.ParseInt(m[1], 10, 32)
	must(t, err)
	if strings.Contains(words, "service-specific") {
		return binder.ServiceError(int32(code), m[2])
	}
	return &binder.Exception{Code: binder.ExceptionCode(code), Message: m[2]}
}

// Android writes these, and this package does not.
func TestReadStatusOfOtherForms(t *testing.T) {
	for name, c := range map[string]struct {
		words []int32
		want  error
	}{
		"null message":         {[]int32{-1, -1, 0}, binder.ErrSecurity},
		"stack trace":          {[]int32{-8, -1, 12, 1, 'x', 5}, binder.ServiceError(5, "")},
		"strict-mode block":    {[]int32{-128, 12, 1, 2}, nil},
		"empty":                {nil, parcel.ErrMalformed},
		"no service code":      {[]int32{-8, -1, 0}, parcel.ErrMalformed},
		"trace beyond the end": {[]int32{-1, -1, 1 << 30}, parcel.ErrMalformed},
	} {
		t.Run(name, func(t *testing.T) {
			p := parcel.New()
			for _, word := range c.words {
				p.WriteInt32(word)
			}
			wantErr(t, binder.ReadStatus(p), c.want)
			if p.Err() == nil {
				wantEqual(t, "bytes left", p.Remaining(), 0)
			}
		})
	}
}
