package aidl

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/gogen"
	"github.com/gobinder/gobinder/aidl/internal/graph"
	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

// rerun fits a run's files to those of earlier runs. What would lose a type or could not build is
// an error. What a later run may yet mend, as the next line of a go generate can, is a warning.
type rerun struct {
	*folder
	lib   *library
	out   gogen.Output
	fresh map[string]*goFile // by path
	types map[string]*goFile // the fresh file that has each type, placeholders too
	// unbound has the simple names of the placeholders. A type's package can depend on its binding.
	unbound map[string]bool
	// kept is the earlier files that stay, and gone those that are replaced or removed.
	kept, gone []*goFile
	written    map[string][]*goFile // by hand, in each directory of this run

	remove   []string
	warnings []string
	errs     []error
}

const together = "compile their AIDL files in one run, or remove the file that is stale"

func (o *folder) reconcile(out gogen.Output, lib *library) *rerun {
	r := &rerun{
		folder: o, lib: lib, out: out,
		fresh: map[string]*goFile{}, types: map[string]*goFile{}, unbound: map[string]bool{}, written: map[string][]*goFile{},
	}
	for name, code := range out.Files {
		f := parseGoFile(name, code, o.importPath)
		r.fresh[name] = f
		for _, d := range out.Sources[name].Decls {
			if r.types[d.Name()] = f; f.placeholder() {
				r.unbound[model.Simple(d.Local)] = true
			}
		}
		if _, listed := r.written[f.folder()]; !listed {
			r.written[f.folder()] = o.handWritten(f.folder())
		}
	}
	for _, old := range o.earlier {
		if !old.placeholder() {
			r.settle(old)
		}
	}
	r.settlePlaceholders()
	if r.errs == nil {
		r.checkPackages()
		r.checkUsers()
	}
	return r
}

func (r *rerun) warn(format string, args ...any) {
	r.warnings = append(r.warnings, fmt.Sprintf(format, args...))
}

func (r *rerun) fail(format string, args ...any) {
	r.errs = append(r.errs, errors.New(syntax.Printable(fmt.Sprintf(format, args...))))
}

// drop removes a stale file, unless the run has one to put in its place.
func (r *rerun) drop(old *goFile, why string) {
	r.gone = append(r.gone, old)
	if r.fresh[old.path] == nil {
		r.remove = append(r.remove, old.path)
		r.warn("removed %s: %s", r.show(old.path), why)
	}
}

// settle decides what becomes of an earlier file with real types.
func (r *rerun) settle(old *goFile) {
	next, source := r.fresh[old.path], r.sourceOf(old)
	if next == nil && old.dir != "" && old.dir != old.folder() { // of another output directory
		r.kept = append(r.kept, old)
		return
	}
	var lost, here, elsewhere, missing string // one of its types for each fate
	for _, name := range slices.Sorted(maps.Keys(old.types)) {
		switch f := r.types[name]; {
		case f == nil:
			if _, nested := old.types[outer(name)]; !nested {
				lost = name
			}
		case f.placeholder():
			missing = name
		case f.folder() == old.folder():
			here = name
		default:
			elsewhere = name
		}
	}
	pkg := outer(cmp.Or(lost, missing))
	vanished := source != "" && !exists(source)
	// The run has read its source, or has searched where that was.
	known := r.lib.read[source] || vanished && r.lib.searched(source) ||
		(source == "" || vanished) && (r.lib.bases[[2]string{pkg, old.from}] || next != nil && len(old.types) == 0 && next.from == old.from)
	switch {
	case missing != "" && !known && r.types[missing].folder() != old.folder() && next == nil:
		r.warn("%s has the real %s, for which this run has a placeholder: add the root of %s with -I", r.show(old.path), missing, old.from)
		r.kept = append(r.kept, old)
	case missing != "" && !known:
		r.fail("%s has the real %s, which this run would replace with a placeholder: add the root of %s with -I, or remove that file",
			r.show(old.path), missing, old.from)
	case next != nil && !known && !vanished && (lost != "" || len(old.types) == 0):
		r.fail("%s has the code for %s, which %s would replace: %s", r.show(old.path), cmp.Or(lost, old.from),
			cmp.Or(next.from, "a placeholder"), together)
	case next != nil:
		r.replace(old, next)
	case elsewhere != "" && here == "":
		r.warn("%s is stale, or from a run with another layout: this run has %s in %s; %s",
			r.show(old.path), elsewhere, r.show(r.types[elsewhere].path), together)
		r.kept = append(r.kept, old)
	case here != "" && (lost == "" || known || vanished):
		r.drop(old, "its types are in "+r.show(r.types[here].path))
	case known:
		r.drop(old, old.from+" is gone, or no longer has its types")
	default:
		if vanished || source == "" && r.lib.lacks(pkg, old.from) {
			r.warn("%s may be stale: its source %s was not found; remove it if that is gone", r.show(old.path), old.from)
		}
		r.kept = append(r.kept, old)
	}
}

func outer(name string) string {
	return strings.TrimSuffix(strings.TrimSuffix(name, model.Simple(name)), ".")
}

// replace checks that a run which only uses a file leaves it as its own run made it.
func (r *rerun) replace(old, next *goFile) {
	r.gone = append(r.gone, old)
	in := r.out.Sources[next.path]
	if source := r.sourceOf(old); source != "" && !r.lib.read[source] && exists(source) {
		r.warn("%s was generated from %s, and is now from %s", r.show(old.path), source, in.Path)
	}
	for _, name := range slices.Sorted(maps.Keys(old.bound)) {
		lost := next.bound[name] == "" && r.unbound[model.Simple(name)]
		switch changed := next.bound[name] != "" && next.bound[name] != old.bound[name]; {
		case lost && !r.lib.named[in.Path]:
			r.fail("%s was generated with --type %s=%s: give that again, or remove the file", r.show(old.path), name, old.bound[name])
		case lost || changed && !r.lib.named[in.Path]:
			r.warn("%s no longer has --type %s=%s", r.show(old.path), name, old.bound[name])
		}
	}
	if !r.lib.named[in.Path] {
		r.compareFlags(old, next)
	}
}

// compareFlags warns where this run's flags change the Go types of a file that it only uses.
func (r *rerun) compareFlags(old, next *goFile) {
	const same = "give every run the same flags, or compile it again with its own"
	if old.nullableStrings && !next.nullableStrings {
		r.warn("%s was generated with --nullable-strings, and its strings have changed: %s", r.show(old.path), same)
	} else if next.nullableStrings && !old.nullableStrings {
		r.warn("%s was generated without --nullable-strings, and its strings have changed: %s", r.show(old.path), same)
	}
	// No binding is recorded for a built-in type, or by the first release.
	for _, d := range gogen.UsedDecls(r.out.Sources[next.path]) {
		f := r.types[d.Name()]
		if f == nil || !f.placeholder() {
			continue
		}
		for name := range f.names {
			if use := (goName{f.folder(), name}); next.uses[use] && !old.uses[use] {
				r.warn("%s had no placeholder for %s, and has one from this run: %s", r.show(old.path), d.Name(), same)
				return
			}
		}
	}
}

// settlePlaceholders removes those that a real type has replaced, or that nothing uses.
func (r *rerun) settlePlaceholders() {
	used, declared := map[goName]bool{}, map[goName]bool{}
	for _, f := range slices.Concat(r.kept, slices.Collect(maps.Values(r.fresh))) {
		maps.Copy(used, f.uses)
	}
	for _, f := range slices.Concat(append(slices.Collect(maps.Values(r.written)), slices.Collect(maps.Values(r.fresh)))...) {
		for name := range f.names {
			declared[goName{f.folder(), name}] = true
		}
	}
	for _, old := range r.earlier {
		if !old.placeholder() {
			continue
		}
		var needed, replaced bool
		for name := range old.names {
			needed, replaced = needed || used[goName{old.folder(), name}], replaced || declared[goName{old.folder(), name}]
		}
		for name := range old.types {
			replaced = replaced || r.types[name] != nil && r.types[name].folder() == old.folder()
		}
		switch {
		case replaced || r.fresh[old.path] != nil:
			r.drop(old, "its placeholder has been replaced")
		case !needed && (old.dir == "" || old.dir == old.folder()):
			r.drop(old, "nothing uses its placeholder")
		default:
			r.kept = append(r.kept, old)
		}
	}
}

// checkPackages finds what a file of this run cannot share with another: a name, or an import cycle.
func (r *rerun) checkPackages() {
	owners, packages, imports := map[goName]*goFile{}, map[string]*goFile{}, map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(r.fresh)) {
		f := r.fresh[name]
		packages[f.folder()], imports[f.folder()] = f, append(imports[f.folder()], f.imports...)
		for name := range f.names {
			owners[goName{f.folder(), name}] = f
		}
	}
	others := slices.Clone(r.kept)
	for _, dir := range slices.Sorted(maps.Keys(r.written)) {
		others = append(others, r.written[dir]...)
	}
	for _, other := range others {
		dir := other.folder()
		imports[dir] = append(imports[dir], other.imports...)
		if f := packages[dir]; f != nil && f.pkg != other.pkg && other.pkg != "" {
			r.warn("%s is in package %s, and %s in package %s: give every run the same --package", r.show(other.path), other.pkg, r.show(f.path), f.pkg)
		}
		for _, name := range slices.Sorted(maps.Keys(other.names)) {
			if f := owners[goName{dir, name}]; f != nil && name != "_" {
				r.fail("%s already declares %s, as %s would: %s", r.show(other.path), name, r.show(f.path), r.remedy(other, f, name))
				break
			}
		}
	}
	for _, cycle := range graph.Cycles(slices.Sorted(maps.Keys(packages)), func(dir string) []string { return imports[dir] }) {
		if slices.ContainsFunc(cycle, func(dir string) bool { return packages[dir] != nil }) {
			for i, dir := range cycle {
				cycle[i] = r.show(dir)
			}
			r.fail("with the files already there, the packages in %s would import each other: %s", strings.Join(cycle, " and "), together)
		}
	}
}

func (r *rerun) remedy(other, f *goFile, name string) string {
	switch {
	case other.generated:
		return together
	case f.placeholder():
		return "bind it with --type " + r.out.Sources[f.path].Decls[0].Name() + "=" + name
	}
	return "rename yours"
}

// checkUsers names the earlier files that rely on something which this run changes.
func (r *rerun) checkUsers() {
	changed := map[goName]bool{}
	before := map[goName]string{}
	for _, old := range r.gone {
		for name, traits := range old.names {
			key := goName{old.folder(), name}
			changed[key], before[key] = true, traits
		}
	}
	for _, f := range r.fresh {
		for name, traits := range f.names {
			if key := (goName{f.folder(), name}); before[key] == traits {
				delete(changed, key)
			}
		}
	}
	for _, old := range r.kept {
		var names []string
		for use := range old.uses {
			if changed[use] {
				names = append(names, use.name)
			}
		}
		if names != nil {
			r.warn("%s is out of date, as %s has changed or gone: run aidlgo on %s again", r.show(old.path), slices.Min(names), old.from)
		}
	}
}

// commit writes the run's files, and removes the stale ones with the directories that they leave empty.
func (r *rerun) commit() error {
	if err := errors.Join(r.errs...); err != nil {
		return err
	}
	if err := writeFiles(r.name, r.out.Files); err != nil {
		return err
	}
	for _, name := range r.remove {
		if err := os.Remove(r.show(name)); err != nil && exists(r.show(name)) {
			return err
		}
		for dir := filepath.Dir(name); dir != "." && os.Remove(r.show(dir)) == nil; {
			dir = filepath.Dir(dir)
		}
	}
	return nil
}
