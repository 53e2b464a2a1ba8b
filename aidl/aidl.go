// Package aidl compiles Android's interface definition language to Go. It is the library behind
// the aidlgo command, for build tools and tests that would rather not start a process.
package aidl

import (
	"errors"
	"fmt"
	"go/token"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/check"
	"github.com/gobinder/gobinder/aidl/internal/gogen"
	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

// Config is one run of the compiler. Each field is a flag of aidlgo.
type Config struct {
	// Inputs are AIDL files, and directories to search for them. The files that they need are
	// compiled too.
	Inputs []string
	// Roots are where to look for the type a.b.C as a/b/C.aidl, after the inputs' own roots.
	Roots []string
	// OutDir receives the code for package a.b in a/b. Import paths come from the go.mod above it.
	OutDir string
	// TrimPrefix is an AIDL package that lands in OutDir itself, with those inside it below.
	TrimPrefix string
	// Package names the Go package in OutDir itself. The default is that of the Go files already
	// there, else the directory's name.
	Package string
	// Types binds hand-written parcelables: "a.b.Foo" to "import/path.Foo", or to "Foo" for a
	// type beside the code generated for a.b.
	Types map[string]string
	// AllowMissing makes a placeholder of each type that has no Go type, instead of an error.
	AllowMissing bool
	// Version and Hash, if set, are what every interface's stub reports of itself.
	Version int32
	Hash    string
}

// Generate compiles the inputs and writes the code, leaving alone each file that would not
// change. After a mistake it writes nothing, and the error lists every mistake found, each as
// file:line:column: message and the source line.
func Generate(cfg Config) (warnings []string, err error) {
	bindings, err := cfg.validate()
	if err != nil {
		return nil, err
	}
	var diags syntax.Diagnostics
	lib, files, err := openLibrary(cfg.Inputs, cfg.Roots, &diags)
	if err != nil {
		return nil, err
	}
	checked := check.Run(files, lib, check.Options{
		Bindings: bindings, AllowMissing: cfg.AllowMissing, Version: cfg.Version, Hash: cfg.Hash,
	}, &diags)
	if err := errors.Join(lib.err, diags.Err()); err != nil {
		return nil, err
	}
	if cfg.TrimPrefix != "" && !slices.ContainsFunc(checked.Files, func(f *model.File) bool {
		return strings.HasPrefix(f.Package+".", cfg.TrimPrefix+".")
	}) {
		return nil, fmt.Errorf("--trim-prefix %s matches no package of the inputs", cfg.TrimPrefix)
	}
	out, err := cfg.goCode(checked.Files)
	if err != nil {
		return nil, err
	}
	return slices.Concat(checked.Warnings, out.Warnings), writeFiles(cfg.OutDir, out.Files)
}

func (cfg Config) goCode(files []*model.File) (gogen.Output, error) {
	outDir, err := filepath.Abs(cfg.OutDir)
	if err != nil {
		return gogen.Output{}, err
	}
	importPath, moduleErr := importPathOf(outDir)
	out, err := gogen.Generate(files, gogen.Options{
		ImportPath: importPath, TrimPrefix: cfg.TrimPrefix, DirName: filepath.Base(outDir),
		PackageName: func(dir string) string {
			if dir == "" && cfg.Package != "" {
				return cfg.Package
			}
			return existingPackage(filepath.Join(outDir, dir))
		},
	})
	if err == nil && out.NeedsImportPath {
		err = moduleErr
	}
	return out, err
}

var (
	dottedName = regexp.MustCompile(`^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$`)
	goTypeName = regexp.MustCompile(`^(?:(\w[\w.~+/-]*)\.)?([A-Za-z_]\w*)$`)
)

func (cfg Config) validate() (map[string]model.Binding, error) {
	switch {
	case len(cfg.Inputs) == 0:
		return nil, errors.New("no input: name AIDL files or directories")
	case cfg.OutDir == "":
		return nil, errors.New("no output directory: give one with -o")
	case cfg.Package != "" && (!token.IsIdentifier(cfg.Package) || cfg.Package == "_"):
		return nil, fmt.Errorf("--package %q is not a Go identifier", cfg.Package)
	case cfg.TrimPrefix != "" && !dottedName.MatchString(cfg.TrimPrefix):
		return nil, fmt.Errorf("--trim-prefix %q is not an AIDL package such as com.example", cfg.TrimPrefix)
	case cfg.Version < 0:
		return nil, fmt.Errorf("--interface-version is %d; it must be positive", cfg.Version)
	case syntax.Printable(cfg.Hash) != cfg.Hash:
		return nil, fmt.Errorf("--interface-hash %q is not printable text", cfg.Hash)
	}
	bindings := map[string]model.Binding{}
	for _, name := range slices.Sorted(maps.Keys(cfg.Types)) {
		m := goTypeName.FindStringSubmatch(cfg.Types[name])
		if m == nil || !dottedName.MatchString(name) || token.IsKeyword(m[2]) || m[1] != "" && !token.IsExported(m[2]) {
			return nil, fmt.Errorf("--type %q is not of the form a.b.Foo=import/path.Foo", name+"="+cfg.Types[name])
		}
		bindings[name] = model.Binding{ImportPath: m[1], Name: m[2]}
	}
	return bindings, nil
}
