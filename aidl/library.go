package aidl

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

const (
	extension = ".aidl"
	// maxFileSize is some hundred times the largest file in Android.
	maxFileSize = 16 << 20
)

// library reads AIDL files, each at most once.
type library struct {
	roots []string
	// dirs has the directories in which each package's files have been seen, which need not
	// match its name.
	dirs  map[string][]string
	read  map[string]bool // by real path
	diags *syntax.Diagnostics
	err   error // the failures to read
}

// openLibrary parses the inputs.
func openLibrary(inputs, roots []string, diags *syntax.Diagnostics) (*library, []*syntax.File, error) {
	for _, root := range roots {
		if _, err := os.ReadDir(root); err != nil {
			return nil, nil, fmt.Errorf("include root: %w", err)
		}
	}
	l := &library{dirs: map[string][]string{}, read: map[string]bool{}, diags: diags}
	var files []*syntax.File
	for _, input := range inputs {
		paths, err := expand(input)
		if err != nil {
			return nil, nil, err
		}
		for _, path := range paths {
			for _, f := range l.parse(path) {
				files = append(files, f)
				l.addOwnRoot(f)
			}
		}
	}
	l.roots = append(l.roots, roots...)
	return l, files, l.err
}

// expand returns the AIDL files in a directory, or else input itself.
func expand(input string) (paths []string, err error) {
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
	key, err := filepath.Abs(path)
	if target, err := filepath.EvalSymlinks(key); err == nil {
		key = target
	}
	if l.read[key] {
		return nil
	}
	l.read[key] = true
	var data []byte
	if err == nil {
		data, err = readLimited(path)
	}
	if err != nil {
		l.err = errors.Join(l.err, err)
		return nil
	}
	return []*syntax.File{syntax.Parse(syntax.NewSource(path, data), l.diags)}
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

func (l *library) searchPath(pkg string) []string {
	dirs := slices.Clone(l.dirs[pkg])
	for _, root := range l.roots {
		dirs = append(dirs, filepath.Join(root, packageDir(pkg)))
	}
	return dirs
}

// Load implements check.Library. The first file found hides those in later roots.
func (l *library) Load(name string) []*syntax.File {
	dot := strings.LastIndexByte(name, '.')
	for _, dir := range l.searchPath(name[:max(dot, 0)]) {
		path := filepath.Join(dir, name[dot+1:]+extension)
		if _, err := os.Stat(path); err == nil {
			return l.parse(path)
		}
	}
	return nil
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
