package check

import (
	"maps"
	"slices"

	"github.com/gobinder/gobinder/aidl/internal/graph"
	"github.com/gobinder/gobinder/aidl/internal/model"
)

// breakRecursion makes nullable each field by which a type would contain itself. Files written
// for Java have such fields, as every field there is a reference. Of the types in a cycle, the
// first gives way.
func (c *checker) breakRecursion() {
	holds := holdings{}
	for _, s := range c.order {
		holds[s.Decl] = map[*model.Decl]bool{}
		for _, f := range s.Fields {
			if inner := f.Type.Embedded(); inner != nil {
				holds[s.Decl][inner] = true
			}
		}
	}
	holds.prune(slices.Collect(maps.Keys(holds)))
	for _, s := range c.order {
		recursive := map[*model.Decl]bool{}
		for inner := range holds[s.Decl] {
			recursive[inner] = holds.reaches(inner, s.Decl)
		}
		delete(holds, s.Decl)
		for _, f := range s.Fields {
			if recursive[f.Type.Embedded()] {
				makeNullable(f.Type)
			}
		}
	}
}

// holdings has the types that each one holds in its own memory, and that may hold it in turn.
type holdings map[*model.Decl]map[*model.Decl]bool

// prune forgets what is on no cycle, which keeps the searches short. Decls hold only each other.
func (h holdings) prune(decls []*model.Decl) {
	cycleOf := map[*model.Decl]int{}
	for i, cycle := range graph.Cycles(decls, func(d *model.Decl) []*model.Decl { return slices.Collect(maps.Keys(h[d])) }) {
		for _, d := range cycle {
			cycleOf[d] = i + 1
		}
	}
	for _, d := range decls {
		maps.DeleteFunc(h[d], func(inner *model.Decl, _ bool) bool { return cycleOf[d] == 0 || cycleOf[d] != cycleOf[inner] })
	}
}

func (h holdings) reaches(from, to *model.Decl) bool {
	found, seen := []*model.Decl{from}, map[*model.Decl]bool{from: true}
	for i := 0; i < len(found); i++ {
		if found[i] == to || h[found[i]][to] {
			return true
		}
		for inner := range h[found[i]] {
			if !seen[inner] {
				seen[inner], found = true, append(found, inner)
			}
		}
	}
	h.prune(found)
	return false
}
