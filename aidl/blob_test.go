package aidl_test

import (
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

func TestBlobIsBuiltInOnlyWhereItMeansNothingElse(t *testing.T) {
	const use = "interface IX { void put(in Blob blob); }"
	for name, c := range map[string]struct {
		source, beside string
		config         aidl.Config
		builtIn        bool
	}{
		"alone":                  {source: use, builtIn: true},
		"imported":               {source: "import gobinder.os.Blob;" + use, config: aidl.Config{AllowMissing: true}, builtIn: true},
		"placeholder":            {source: use, config: aidl.Config{AllowMissing: true}},
		"bound":                  {source: use, config: aidl.Config{Types: map[string]string{"Blob": "example.com/x.Blob"}}},
		"bound in a package":     {source: use, config: aidl.Config{Types: map[string]string{"b.Blob": "example.com/x.Blob"}}},
		"nested":                 {source: "interface IX { parcelable Blob {} void put(in Blob blob); }"},
		"in the same package":    {source: use, beside: "package a; parcelable Blob {}"},
		"imported from another":  {source: "import b.Blob;" + use, beside: "package b; parcelable Blob {}"},
		"another's, not in view": {source: use, beside: "package b; parcelable Blob {}", builtIn: true},
	} {
		t.Run(name, func(t *testing.T) {
			files := tree{"IX.aidl": "package a;" + c.source}
			if c.beside != "" {
				files["Blob.aidl"] = c.beside
			}
			code, _, err := compile(t, files, c.config)
			must(t, err)
			if text := code["a/ix_aidl.go"]; c.builtIn {
				wantText(t, text, "blobArg *blob.Blob)", `"kind":"Blob"`)
			} else if strings.Contains(text, "blobArg") || strings.Contains(text, "gobinder/blob") {
				t.Errorf("the built-in type shows in:\n%s", text)
			}
		})
	}
}

func TestABlobIsOnlyIn(t *testing.T) {
	_, _, err := compile(t, tree{"IX.aidl": "interface IX { void get(out Blob b); }"}, aidl.Config{})
	wantError(t, err, "Blob can only be in")
}
