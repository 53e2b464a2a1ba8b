package aidl

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"github.com/gobinder/gobinder/aidl/internal/gogen"
)

var moduleLine = regexp.MustCompile(`(?m)^\s*module[\s(]+"?([^\s"]+?)"?\s*(//.*)?$`)

// importPathOf returns the import path of an absolute directory, which need not exist yet, and
// the root of its module.
func importPathOf(dir string) (importPath, module string, err error) {
	for root, below := dir, ""; ; root, below = filepath.Dir(root), path.Join(filepath.Base(root), below) {
		goMod := filepath.Join(root, "go.mod")
		if data, err := os.ReadFile(goMod); err == nil {
			m := moduleLine.FindSubmatch(data)
			if m == nil {
				return "", "", fmt.Errorf("%s has no module line", goMod)
			}
			return path.Join(string(m[1]), below), root, nil
		}
		if root == filepath.Dir(root) {
			return "", "", fmt.Errorf("the generated packages import each other, but no go.mod encloses %s: run go mod init", dir)
		}
	}
}

// writeFiles writes every file under a temporary name before it renames any, so that a full
// disk or a file in the way changes none.
func writeFiles(outDir string, files map[string][]byte) (err error) {
	var changed []string
	for _, name := range slices.Sorted(maps.Keys(files)) {
		target := filepath.Join(outDir, name)
		switch old, err := os.ReadFile(target); {
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return err
		case len(old) > 0 && !bytes.HasPrefix(old, []byte(gogen.Mark)):
			return fmt.Errorf("%s is in the way: aidlgo did not write it", target)
		case !bytes.Equal(old, files[name]):
			changed = append(changed, name)
		}
	}
	suffix := ".tmp" + strconv.Itoa(os.Getpid())
	var created []string
	defer func() {
		if err != nil {
			for _, path := range slices.Backward(created) {
				_ = os.Remove(path) // it is ours, and err says more than a second failure would
			}
		}
	}()
	for _, name := range changed {
		target := filepath.Join(outDir, name)
		created = append(append(created, absentDirs(filepath.Dir(target))...), target+suffix)
		if err := os.MkdirAll(filepath.Dir(target), 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(target+suffix, files[name], 0o666); err != nil {
			return err
		}
	}
	for _, name := range changed {
		target := filepath.Join(outDir, name)
		if err := os.Rename(target+suffix, target); err != nil {
			return err
		}
	}
	return nil
}

// absentDirs returns the directories that MkdirAll would create, outermost first.
func absentDirs(dir string) []string {
	if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return nil
	}
	return append(absentDirs(filepath.Dir(dir)), dir)
}
