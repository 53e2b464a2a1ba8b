package intentaidl

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/binder"
)

const (
	maxWord       = 255     // bytes in an action, type, category, name or permission
	maxData       = 8 << 10 // bytes in a data URI
	maxCategories = 32
	maxFilters    = 64
	maxPatterns   = 256 // in all of a receiver's filters
	maxPattern    = 1024
	maxQueue      = 1 << 16
)

func atMost(what string, got, limit int) error {
	if got < 0 || got > limit {
		return fmt.Errorf("%w: %s is %d, permitted 0 to %d", binder.ErrIllegalArgument, what, got, limit)
	}
	return nil
}

func longest(texts []string) (n int) {
	for _, text := range texts {
		n = max(n, len(text))
	}
	return n
}

// Check applies the limits on everything but the extras.
func (i *Intent) Check() error {
	return cmp.Or(
		atMost("the action's length", len(i.Action), maxWord),
		atMost("the data URI's length", len(i.Data), maxData),
		atMost("the type's length", len(i.Type), maxWord),
		atMost("the number of categories", len(i.Categories), maxCategories),
		atMost("a category's length", longest(i.Categories), maxWord))
}

// Check applies the limits.
func (t RouterTarget) Check() error {
	return cmp.Or(
		atMost("the receiver name's length", len(t.Name), maxWord),
		atMost("the permission's length", len(t.Permission), maxWord))
}

// Check applies the limits.
func (r *RouterRegistration) Check() error {
	if r.Name == "" && len(r.Filters) == 0 {
		return fmt.Errorf("%w: a receiver needs a name or a filter", binder.ErrIllegalArgument)
	}
	var patterns []string
	for _, f := range r.Filters {
		patterns = append(patterns, slices.Concat(f.Actions, f.Categories, f.Data, f.Types)...)
	}
	return cmp.Or(
		RouterTarget{Name: r.Name, Permission: r.Permission}.Check(),
		atMost("the number of filters", len(r.Filters), maxFilters),
		atMost("the number of patterns", len(patterns), maxPatterns),
		atMost("a pattern's length", longest(patterns), maxPattern),
		atMost("the queue's length", int(r.Queue), maxQueue))
}

// Fits reports whether an intent is for this receiver: by name if there is one, else by filter.
func (r *RouterRegistration) Fits(name string, i *Intent) bool {
	if name != "" {
		return name == r.Name
	}
	return slices.ContainsFunc(r.Filters, func(f RouterFilter) bool { return f.Matches(i) })
}

// Matches is described at intent.Filter.
func (f RouterFilter) Matches(i *Intent) bool {
	for _, category := range i.Categories {
		if !admits(f.Categories, category, match) {
			return false
		}
	}
	return admits(f.Actions, i.Action, match) && admits(f.Data, i.Data, match) && admits(f.Types, i.Type, matchType)
}

func admits(patterns []string, text string, match func(pattern, text string) bool) bool {
	return len(patterns) == 0 || slices.ContainsFunc(patterns, func(p string) bool { return match(p, text) })
}

// matchType ignores case and parameters, as in "Text/Plain; charset=utf-8".
func matchType(pattern, mediaType string) bool {
	mediaType, _, _ = strings.Cut(mediaType, ";")
	return match(strings.ToLower(pattern), strings.ToLower(strings.TrimSpace(mediaType)))
}

// match takes each run between stars at its first occurrence, so it never backtracks.
func match(pattern, text string) bool {
	run, pattern, starred := strings.Cut(pattern, "*")
	if !starred {
		return text == run
	}
	text, ok := strings.CutPrefix(text, run)
	for ok {
		if run, pattern, starred = strings.Cut(pattern, "*"); !starred {
			return strings.HasSuffix(text, run)
		}
		_, text, ok = strings.Cut(text, run)
	}
	return false
}
