package gogen

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/graph"
)

// cycles returns the groups of packages that import each other, each in the order of its directories.
func (g *generator) cycles() [][]*goPackage {
	byDir := func(a, b *goPackage) int { return cmp.Compare(a.dir, b.dir) }
	cycles := graph.Cycles(slices.SortedFunc(maps.Values(g.dirs), byDir), func(p *goPackage) []*goPackage { return p.imported })
	for _, cycle := range cycles {
		slices.SortFunc(cycle, byDir)
	}
	return cycles
}

// mergeCycles moves packages that import each other, which Go forbids, into one: that which the
// user has named, or else the first of them.
func (g *generator) mergeCycles() error {
	named := map[*goPackage]bool{}
	if len(g.CyclePackages) > 0 {
		named = g.joinNamedHolders()
	}
	holders := map[*goPackage]*goPackage{}
	for _, cycle := range g.cycles() {
		chosen := slices.DeleteFunc(slices.Clone(cycle), func(p *goPackage) bool { return !named[p] })
		if len(chosen) > 1 {
			return fmt.Errorf("--cycle-package names both %s and %s for one import cycle", chosen[0].aidlName, chosen[1].aidlName)
		}
		holder := append(chosen, cycle[0])[0]
		for _, p := range cycle {
			holders[p] = holder
		}
	}
	for _, name := range g.CyclePackages {
		if holders[g.packages[name]] == nil {
			g.Warnings = append(g.Warnings, "--cycle-package "+name+" is not used")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(g.packages)) {
		if holder := holders[g.packages[name]]; holder != nil && holder != g.packages[name] {
			if g.packages[name] = holder; !named[holder] {
				g.Warnings = append(g.Warnings, fmt.Sprintf(
					"package %s is in an import cycle, so its types are in directory %s; --cycle-package chooses another",
					name, cmp.Or(holder.dir, ".")))
			}
		}
	}
	return nil
}

// joinNamedHolders returns the packages that the user has named. To each cycle that has none of
// them, it adds the one outside all cycles whose name is nearest, and any that is as near.
func (g *generator) joinNamedHolders() map[*goPackage]bool {
	named := map[*goPackage]bool{}
	for _, name := range g.CyclePackages {
		named[g.place(name)] = true
	}
	outside := maps.Clone(named)
	var unheld [][]*goPackage
	cycles := g.cycles()
	for _, cycle := range cycles {
		before := len(outside)
		for _, p := range cycle {
			delete(outside, p)
		}
		if len(outside) == before {
			unheld = append(unheld, cycle)
		}
	}
	for _, cycle := range unheld {
		first, best := cycle[0], min(len(cycles)-1, 1) // any name will do for the only cycle
		for p := range outside {
			best = max(best, sharedParts(p.aidlName, first.aidlName))
		}
		for p := range outside {
			if sharedParts(p.aidlName, first.aidlName) == best {
				p.imported, first.imported = append(p.imported, first), append(first.imported, p)
			}
		}
	}
	return named
}

// sharedParts counts the parts with which two dotted names both start.
func sharedParts(a, b string) (n int) {
	as, bs := strings.Split(a, "."), strings.Split(b, ".")
	for n < min(len(as), len(bs)) && as[n] == bs[n] {
		n++
	}
	return n
}
