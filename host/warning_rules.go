package host

import (
	"slices"
	"strings"

	"github.com/gobinder/gobinder/internal/servicename"
)

// maxComparisons bounds the search for hidden patterns, which compares each with all before it that
// have a star. It is enough for 10,000 of those.
const maxComparisons = 50_000_000

// A pattern is one entry of a rule's Match.
type pattern struct {
	text        string
	rule, index int
}

func (p pattern) key() key { return key("names").index(p.rule).field("match").index(p.index) }

// earlierPatterns are those of the rules so far.
type earlierPatterns struct {
	byText      map[string]pattern
	starred     []pattern
	comparisons int
}

func (e *earlierPatterns) add(p pattern) {
	e.byText[p.text] = p
	if strings.Contains(p.text, "*") {
		e.starred = append(e.starred, p)
	}
}

// hiding returns a pattern that matches every name that text does. Matching text as if it were a name
// decides that, because only a star can take a star. Several patterns together hide no more than each
// does alone, unless between them they spell out every character that a name can have.
func (e *earlierPatterns) hiding(text string) (pattern, bool) {
	if p, ok := e.byText[text]; ok || e.comparisons > maxComparisons {
		return p, ok
	}
	for _, p := range e.starred {
		if e.comparisons++; servicename.Match(p.text, text) {
			return p, true
		}
	}
	return pattern{}, false
}

// hiddenRules warns of each pattern that can decide no name.
func (r *reviewer) hiddenRules(rules []NameRule) {
	earlier := earlierPatterns{byText: make(map[string]pattern)}
	for i, rule := range rules {
		var live []pattern
		var hidden [][2]pattern
		listed := make(map[string]bool)
		for j, text := range rule.Match {
			p := pattern{text, i, j}
			if listed[text] {
				r.warnf(p.key(), "%q is listed twice; list it once", text)
			} else if by, ok := earlier.hiding(text); ok {
				hidden = append(hidden, [2]pattern{p, by})
			} else {
				live = append(live, p)
			}
			listed[text] = true
		}
		what := "rule"
		if len(live) > 0 {
			what = "pattern"
		}
		for _, pair := range hidden {
			p, by := pair[0], pair[1]
			advice := "move this rule above that one"
			if servicename.Match(p.text, by.text) {
				advice = "join the two rules, or take the pattern out of one"
			}
			r.warnf(p.key(), "this %s can never apply: the first match decides, and %q is hidden by the earlier %q (%s); %s",
				what, p.text, by.text, r.source.cite(by.key()), advice)
		}
		for _, p := range live {
			earlier.add(p)
		}
	}
	if earlier.comparisons > maxComparisons {
		r.warnf("names", "there are too many patterns with a star to check that none hides a later one; use fewer")
	}
}

// overruled warns of a rule for names that the host decides before it looks at any rule.
func (r *reviewer) overruled(at key, rule NameRule, p *policy) {
	for i, name := range rule.Match {
		if isBuiltin(name) {
			r.warnf(at.field("match").index(i), "no rule applies to %q, which is built in and which all who connect may find; take it out", name)
		}
	}
	allowed := []uint32{p.self}
	for _, name := range rule.Match {
		if p.services[name] == nil {
			return
		}
		allowed = append(allowed, p.services[name].uid)
	}
	// A group or "*" may stand for the service's own user, so only a user by name or id is surely in vain.
	for i, name := range rule.Register.Users {
		if uid, err := userID(name); err == nil && !slices.Contains(allowed, uid) {
			r.warnf(at.field("register").field("users").index(i),
				"%q cannot register %q, because only the user of a declared service may; make it the service's user, or take it out", name, rule.Match[0])
		}
	}
}
