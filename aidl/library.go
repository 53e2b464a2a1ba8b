package aidl

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

const (
	extension = ".aidl"
	// maxFileSize is some hundred times the largest file in Android.
	maxFileSize = 16 << 20
)

// library reads AIDL files, each at most once.
type library struct {
	roots    []string // those of the inputs, then includes
	includes []string
	// dirs has the directories in which each package's files have been seen, which need not
	// match its name.
	dirs  map[string][]string
	read  map[string]bool // by real path
	diags *syntax.Diagnostics
	err   error // the failures to read

	// named has the paths of the inputs, and imported those of the files found through includes.
	named, imported map[string]bool
	bases           map[[2]string]bool // the package and base name of each file read
	// walked has the real paths of the directories that are inputs, and beside those that hold one.
	walked, beside map[string]bool
	warnings       []string
}

// openLibrary parses the inputs, other than those in the directory skip.
func openLibrary(inputs, roots []string, skip string, diags *syntax.Diagnostics) (*library, []*syntax.File, error) {
	for _, root := range roots {
		if _, err := os.ReadDir(root); err != nil {
			return nil, nil, fmt.Errorf("include root: %w", err)
		}
	}
	l := &library{
		includes: roots, dirs: map[string][]string{}, read: map[string]bool{}, diags: diags,
		named: map[string]bool{}, imported: map[string]bool{}, bases: map[[2]string]bool{},
		walked: map[string]bool{}, beside: map[string]bool{},
	}
	var files []*syntax.File
	for _, input := range inputs {
		paths, err := expand(input, skip)
		if err != nil {
			return nil, nil, err
		}
		l.walked[realPath(input)] = true
		for _, path := range paths {
			for _, f := range l.parse(path) {
				files, l.named[path] = append(files, f), true
				l.addOwnRoot(f)
				l.warnOfCopies(path, under(roots, f.Package))
			}
		}
	}
	l.roots = append(l.roots, roots...)
	return l, files, l.err
}

// expand returns the AIDL files in a directory, or else input itself.
func expand(input, skip string) (paths []string, err error) {
	if info, err := os.Stat(input); err != nil || !info.IsDir() {
		return []string{input}, err
	}
	err = fs.WalkDir(os.DirFS(input), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", input, err)
		case path != "." && strings.HasPrefix(entry.Name(), "."): // such as .git, and macOS's ._IFoo.aidl
			if entry.IsDir() {
				return fs.SkipDir
			}
		case path != "." && entry.IsDir():
			// Android keeps the frozen versions of a module's files in aidl_api.
			if entry.Name() == "aidl_api" || skip != "" && realPath(filepath.Join(input, path)) == realPath(skip) {
				return fs.SkipDir
			}
		case !entry.IsDir() && strings.HasSuffix(path, extension):
			paths = append(paths, filepath.Join(input, path))
		}
		return nil
	})
	if err == nil && paths == nil {
		err = fmt.Errorf("%s has no %s files", input, extension)
	}
	return paths, err
}

func packageDir(pkg string) string { return strings.ReplaceAll(pkg, ".", "/") }

// addOwnRoot lets the files beside an input be found with no -I.
func (l *library) addOwnRoot(f *syntax.File) {
	dir := filepath.Dir(f.Source.Name)
	l.beside[realPath(dir)] = true
	if !slices.Contains(l.dirs[f.Package], dir) {
		l.dirs[f.Package] = append(l.dirs[f.Package], dir)
	}
	if abs, err := filepath.Abs(dir); err == nil && strings.HasSuffix(abs, "/"+packageDir(f.Package)) {
		root := filepath.Join(dir, strings.Repeat("../", strings.Count(f.Package, ".")+1))
		if !slices.Contains(l.roots, root) {
			l.roots = append(l.roots, root)
		}
	}
}

// parse returns the file at path, or nothing if it was read before or cannot be read.
func (l *library) parse(path string) []*syntax.File {
	key := realPath(path)
	if l.read[key] {
		return nil
	}
	l.read[key] = true
	data, err := readLimited(path)
	if err != nil {
		l.err = errors.Join(l.err, err)
		return nil
	}
	f := syntax.Parse(syntax.NewSource(path, data), l.diags)
	l.bases[[2]string{f.Package, filepath.Base(path)}] = true
	return []*syntax.File{f}
}

func readLimited(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", path, maxFileSize)
	}
	return data, err
}

// under returns the directory of a package in each root.
func under(roots []string, pkg string) (dirs []string) {
	for _, root := range roots {
		dirs = append(dirs, filepath.Join(root, packageDir(pkg)))
	}
	return dirs
}

func (l *library) searchPath(pkg string) []string {
	return slices.Concat(l.dirs[pkg], under(l.roots, pkg))
}

// Load implements check.Library. The first file found hides those in later roots.
func (l *library) Load(name string) []*syntax.File {
	dirs := l.searchPath(outer(name))
	for i, dir := range dirs {
		path := filepath.Join(dir, model.Simple(name)+extension)
		if _, err := os.Stat(path); err != nil {
			continue
		}
		files := l.parse(path)
		if files != nil {
			l.warnOfCopies(path, dirs[i+1:])
			dir = realPath(dir)
			l.imported[path] = !l.beside[dir] && slices.ContainsFunc(under(l.includes, outer(name)), func(included string) bool {
				return realPath(included) == dir
			})
		}
		return files
	}
	return nil
}

// warnOfCopies says so if path hides a file of the same name and other contents in one of dirs.
func (l *library) warnOfCopies(path string, dirs []string) {
	for _, dir := range dirs {
		other := filepath.Join(dir, filepath.Base(path))
		if hidden, err := readLimited(other); err == nil {
			if used, _ := readLimited(path); !bytes.Equal(used, hidden) {
				l.warnings = append(l.warnings, path+" is used, and hides "+other+", which differs")
				return
			}
		}
	}
}

// searched reports whether a real path is in a directory that is an input.
func (l *library) searched(path string) bool {
	for dir := filepath.Dir(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if l.walked[dir] {
			return true
		}
	}
	return false
}

// lacks reports whether a package has inputs, but no file with a base name.
func (l *library) lacks(pkg, base string) bool {
	return l.dirs[pkg] != nil && !slices.ContainsFunc(l.searchPath(pkg), func(dir string) bool {
		return exists(filepath.Join(dir, base))
	})
}

// Names implements check.Library.
func (l *library) Names(pkg string) (names []string) {
	for _, dir := range l.searchPath(pkg) {
		entries, _ := os.ReadDir(dir) // most roots lack most packages
		for _, entry := range entries {
			if name, ok := strings.CutSuffix(entry.Name(), extension); ok {
				names = append(names, name)
			}
		}
	}
	return names
}
