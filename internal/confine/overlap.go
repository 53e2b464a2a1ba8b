//go:build linux && (amd64 || arm64)

package confine

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const maxLinks = 40 // as in the kernel

// A route is how a path resolves.
type route struct {
	path string
	end  string   // absolute, with no link
	dirs []string // those in which a name was looked up
}

// resolve leaves it to whoever opens the path to say what is wrong with it.
func resolve(path string) route {
	r := route{path: path, end: "/"}
	if !filepath.IsAbs(path) {
		r.end, _ = unix.Getwd()
	}
	for names, links := strings.Split(path, "/"), 0; len(names) > 0 && links <= maxLinks; {
		name, dir := names[0], r.end
		if names, r.end = names[1:], filepath.Join(dir, name); name == "" || name == "." || name == ".." {
			continue
		}
		r.dirs = append(r.dirs, dir)
		if target, err := os.Readlink(r.end); err == nil {
			names, r.end, links = append(strings.Split(target, "/"), names...), dir, links+1
			if filepath.IsAbs(target) {
				r.end = "/"
			}
		}
	}
	return r
}

// holds reports whether path, which has no link, is at or below r's end.
func (r route) holds(path string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(r.end, "/")+"/")
}

// grants returns what to permit. Landlock only adds rights, so nothing below a writable path is read-only. And
// there the command could swap a listed path for a link, and at its next start be granted where that leads.
func (p *Policy) grants() ([]grant, error) {
	var writable []route
	for _, path := range p.Writable {
		if path != "" {
			writable = append(writable, resolve(path))
		}
	}
	all := []grant{{access: runAccess}, {access: writeAccess}}
	for i, paths := range [][]string{p.ReadOnly, p.Writable} {
		for _, path := range paths {
			r, readOnly := resolve(path), all[i].access == runAccess
			above := slices.IndexFunc(writable, func(w route) bool { return w.holds(r.end) && (readOnly || w.end != r.end) })
			crossed := slices.IndexFunc(writable, func(w route) bool { return slices.ContainsFunc(r.dirs, w.holds) })
			switch {
			case above >= 0 && readOnly:
				return nil, fmt.Errorf("%s cannot be kept read-only, since it is within the writable path %s", path, writable[above].path)
			case crossed < 0:
				all[i].paths = append(all[i].paths, path)
			case above < 0:
				return nil, fmt.Errorf("%s leads through the writable path %s, where the program could redirect it", path, writable[crossed].path)
			default: // it is writable already
				if err := unix.Access(path, unix.F_OK); err != nil {
					return nil, &os.PathError{Op: "permit", Path: path, Err: err}
				}
			}
		}
	}
	return all, nil
}
