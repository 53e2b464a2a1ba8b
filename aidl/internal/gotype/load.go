package gotype

import (
	"context"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"time"
)

// listTimeout leaves the go command time to fetch a module that go.mod requires.
const listTimeout = 2 * time.Minute

// A Loader finds packages as the module around the generated code does.
type Loader struct {
	// OutDir is the absolute directory of the generated code.
	OutDir string
	// ModuleDir and ModulePath are those of its module. They are empty if there is none.
	ModuleDir, ModulePath string

	loaded map[string]*source
}

// source is the declarations of a package, for every platform.
type source struct {
	name    string
	types   map[string]typeDecl
	methods map[string][]*ast.FuncDecl // by receiver
	// complete says that a type which is not here does not exist, and is not about to be written.
	complete bool
}

type typeDecl struct {
	spec *ast.TypeSpec
	file *ast.File
}

func (l *Loader) load(importPath string) *source {
	if l.loaded == nil {
		l.loaded = map[string]*source{}
	}
	if l.loaded[importPath] == nil {
		l.loaded[importPath] = l.parse(l.dirOf(importPath))
	}
	return l.loaded[importPath]
}

// dirOf returns the directory of a package, or "".
func (l *Loader) dirOf(importPath string) string {
	if importPath == "" {
		return ""
	}
	if below, ok := strings.CutPrefix(importPath+"/", l.ModulePath+"/"); ok {
		dir := filepath.Join(l.ModuleDir, below)
		if _, err := os.Stat(dir); err == nil {
			return dir
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), listTimeout)
	defer cancel()
	args := []string{"list", "-find", "-f", "{{.Dir}}"}
	if strings.Contains(os.Getenv("GOFLAGS"), "-mod=mod") {
		args = append(args, "-mod=readonly") // a look must not change go.mod
	}
	cmd := exec.CommandContext(ctx, "go", append(args, "--", importPath)...)
	cmd.Dir = l.ModuleDir
	out, _ := cmd.Output() // with no directory, the type is unknown
	return strings.TrimSpace(string(out))
}

// parse reads what it can of a directory. It leaves out the generated files in OutDir, which may be stale.
func (l *Loader) parse(dir string) *source {
	pkg := &source{types: map[string]typeDecl{}, methods: map[string][]*ast.FuncDecl{}}
	entries, _ := os.ReadDir(dir) // it may not exist yet
	output := strings.HasPrefix(dir+string(filepath.Separator), l.OutDir+string(filepath.Separator))
	broken := false
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") || name[0] == '.' || name[0] == '_' ||
			output && strings.HasSuffix(name, "_aidl.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(dir, name), nil, parser.SkipObjectResolution)
		if broken = broken || err != nil; file != nil {
			pkg.add(file)
		}
	}
	pkg.complete = pkg.name != "" && !output && !broken
	return pkg
}

func (pkg *source) add(file *ast.File) {
	if pkg.name == "" || pkg.name == "main" {
		pkg.name = file.Name.Name
	}
	for _, decl := range file.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			if decl.Recv.NumFields() == 1 {
				receiver := baseName(decl.Recv.List[0].Type)
				pkg.methods[receiver] = append(pkg.methods[receiver], decl)
			}
		case *ast.GenDecl:
			for _, spec := range decl.Specs {
				if spec, ok := spec.(*ast.TypeSpec); ok {
					pkg.types[spec.Name.Name] = typeDecl{spec, file}
				}
			}
		}
	}
}

// importOf returns the path that file imports under a name, or "".
func (l *Loader) importOf(file *ast.File, name string) string {
	var unnamed []string
	for _, spec := range file.Imports {
		importPath := strings.Trim(spec.Path.Value, "\"`")
		switch {
		case spec.Name != nil && spec.Name.Name == name, spec.Name == nil && path.Base(importPath) == name:
			return importPath
		case spec.Name == nil:
			unnamed = append(unnamed, importPath)
		}
	}
	for _, importPath := range unnamed {
		if l.load(importPath).name == name {
			return importPath
		}
	}
	return ""
}
