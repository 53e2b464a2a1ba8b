package aidl

import (
	"bytes"
	"cmp"
	"errors"
	"go/build"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/gogen"
	"github.com/gobinder/gobinder/aidl/internal/model"
)

// folder is the output directory, with what earlier runs have left in it.
type folder struct {
	name       string // as the user gave it
	abs        string
	module     string // the directory of go.mod, if there is one
	importPath string
	moduleErr  error
	earlier    []*goFile // the generated files
}

func openFolder(name string) (*folder, error) {
	if _, err := filepath.Abs(name); err != nil {
		return nil, err
	}
	o := &folder{name: name, abs: realPath(name)}
	logical, _ := filepath.Abs(name)
	o.importPath, o.module, o.moduleErr = importPathOf(logical)
	// What cannot be read is passed over: it matters only if it must be written, and that will fail.
	_ = fs.WalkDir(os.DirFS(name), ".", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || file == ".":
		case entry.IsDir():
			if strings.ContainsAny(entry.Name()[:1], "._") || entry.Name() == "testdata" || entry.Name() == "vendor" ||
				exists(o.show(path.Join(file, "go.mod"))) {
				return fs.SkipDir
			}
		case strings.HasSuffix(file, "_aidl.go"):
			if f := o.parse(file); f != nil && f.generated {
				o.earlier = append(o.earlier, f)
			}
		}
		return nil
	})
	return o, nil
}

func exists(name string) bool {
	_, err := os.Stat(name)
	return !errors.Is(err, fs.ErrNotExist)
}

// show returns a path below the folder as the user would write it.
func (o *folder) show(file string) string { return filepath.Join(o.name, file) }

func (o *folder) parse(file string) *goFile {
	if info, err := os.Stat(o.show(file)); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	code, err := os.ReadFile(o.show(file))
	if err != nil {
		return nil
	}
	return parseGoFile(file, code, o.importPath)
}

// handWritten returns the other files that are built with the generated ones in dir.
func (o *folder) handWritten(dir string) (files []*goFile) {
	entries, _ := os.ReadDir(o.show(dir)) // it may not exist yet
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") || strings.HasSuffix(name, "_aidl.go") {
			continue
		}
		if built, _ := build.Default.MatchFile(o.show(dir), name); built {
			if f := o.parse(path.Join(dir, name)); f != nil && f.pkg != "" {
				files = append(files, f)
			}
		}
	}
	return files
}

// sourceOf returns the real path of the AIDL file that f records, or "".
func (o *folder) sourceOf(f *goFile) string {
	if f.source == "" {
		return ""
	}
	return filepath.Join(o.abs, f.folder(), f.source)
}

// setVersions gives the version of the run to the inputs. Any other interface keeps the one that it
// was generated with, except that a file found beside an input follows it until it is given its own.
// It returns the files that follow.
func (o *folder) setVersions(files []*model.File, lib *library, given version) (inherited map[*model.File]bool) {
	holders := map[string]*goFile{}
	for _, f := range o.earlier {
		for name := range f.types {
			if f.dir == "" || f.dir == f.folder() {
				holders[name] = f
			}
		}
	}
	inherited = map[*model.File]bool{}
	for _, f := range files {
		for _, d := range f.Decls {
			if d.Kind != model.Interface {
				continue
			}
			v, old := given, cmp.Or(holders[d.Name()], &goFile{})
			switch had := old.types[d.Name()]; {
			case lib.named[f.Path]:
			case lib.imported[f.Path] || given == version{} || had != version{} && old.dir != "" && !old.inherited:
				v, inherited[f] = had, old.inherited
			default:
				inherited[f] = true
			}
			d.Version, d.Hash = v.Version, v.Hash
		}
	}
	return inherited
}

// stamp adds its origin to each file of out.
func (o *folder) stamp(out gogen.Output, inherited map[*model.File]bool, nullableStrings bool) {
	module := realPath(o.module)
	for name, in := range out.Sources {
		from := origin{dir: path.Dir(name), inherited: inherited[in], bound: map[string]string{}}
		from.nullableStrings = nullableStrings && bytes.Contains(out.Files[name], []byte("*string"))
		source := realPath(in.Path)
		if in.Path != "" && (!filepath.IsAbs(in.Path) && !filepath.IsAbs(o.name) || o.module != "" && within(source, module)) {
			from.source, _ = filepath.Rel(filepath.Join(o.abs, from.dir), source) // both are absolute
		}
		for _, d := range gogen.UsedDecls(in) {
			if d.Binding != nil {
				from.bound[d.Name()] = d.Binding.String()
			}
		}
		out.Files[name] = from.appendTo(out.Files[name])
	}
}

// realPath returns an absolute path with no links, for a file that need not exist.
func realPath(name string) string {
	abs, _ := filepath.Abs(name)
	if resolved, err := filepath.EvalSymlinks(abs); err == nil {
		return resolved
	}
	if filepath.Dir(abs) == abs {
		return abs
	}
	return filepath.Join(realPath(filepath.Dir(abs)), filepath.Base(abs))
}

func within(name, dir string) bool {
	return strings.HasPrefix(name+"/", strings.TrimSuffix(dir, "/")+"/")
}
