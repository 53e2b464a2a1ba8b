package gogen

import (
	"regexp"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
	"github.com/gobinder/gobinder/aidl/internal/syntax"
)

var (
	inlineTag = regexp.MustCompile(`\{@(?:link|linkplain|code|literal|value)\s+#?([^{}]*)\}`)
	hideTag   = regexp.MustCompile(`\{@hide\}|(^|\s)@hide\b`)
	lateTag   = regexp.MustCompile(`(\S) +@deprecated\b`)
	blockTag  = regexp.MustCompile(`^@(\w+):?\s*(.*)`)
	// bareLine is a paragraph that gofmt would make a heading, for want of a full stop.
	bareLine = regexp.MustCompile(`(\n\n[A-Z][^\n:]*\w)\n\n`)
	markup   = strings.NewReplacer("<p>", "\n\n", "</p>", "", "<p/>", "\n\n", "<br>", "\n", "<br/>", "\n",
		"<code>", "", "</code>", "")
)

// godoc turns a Javadoc comment into the text of a Go one.
func godoc(comment string) string {
	comment = inlineTag.ReplaceAllString(comment, "$1")
	comment = hideTag.ReplaceAllString(comment, "$1")
	comment = lateTag.ReplaceAllString(comment, "$1\n@deprecated")
	var lines []string
	tag := "" // the block tag that the line continues
	for line := range strings.SplitSeq(markup.Replace(comment), "\n") {
		trimmed := strings.TrimSpace(line)
		switch m := blockTag.FindStringSubmatch(trimmed); {
		case m != nil:
			if tag != "param" || m[1] != "param" {
				lines = append(lines, "")
			}
			tag, line = m[1], tagText(m[1], m[2])
		case trimmed == "":
			tag, line = "", ""
		case tag == "param":
			line = "    " + trimmed
		case tag != "":
			line = trimmed
		}
		lines = append(lines, line)
	}
	return strings.Trim(strings.Join(lines, "\n"), "\n")
}

func tagText(tag, text string) string {
	switch tag {
	case "deprecated":
		if text == "" {
			text = "marked so in AIDL."
		}
		return "Deprecated: " + text
	case "param":
		name, rest, _ := strings.Cut(text, " ")
		return "  - " + strings.TrimSuffix(name, ":") + ": " + strings.TrimSpace(rest)
	case "return", "returns":
		return "Returns " + text
	case "throws", "exception":
		return "Fails with " + text
	case "see":
		return "See " + text
	}
	return "@" + tag + " " + text
}

// comment writes paragraphs as one comment. No text can end it or become a directive.
func (f *file) comment(paragraphs ...string) {
	text := strings.Trim(strings.Join(paragraphs, "\n\n"), "\n")
	if strings.TrimSpace(text) == "" {
		return
	}
	// Twice, as neighbours share the blank line between them.
	text = bareLine.ReplaceAllString(bareLine.ReplaceAllString(text, "$1.\n\n"), "$1.\n\n")
	for _, line := range wrapText(text) {
		// Unlike the other directives, these two are heeded or vetted even after a space.
		if trimmed := strings.TrimSpace(line); strings.HasPrefix(trimmed, "+build") || strings.HasPrefix(trimmed, "go:build") {
			line = `\` + trimmed
		}
		f.line("// %s", syntax.Printable(line))
	}
}

// memberDoc returns a member's comment, which starts with the Go name if it did with the AIDL one.
func memberDoc(aidlName, goName, comment string) string {
	text := godoc(comment)
	if rest, ok := strings.CutPrefix(text, aidlName+" "); ok {
		return goName + " " + rest
	}
	return text
}

// declComment documents the Go type of d.
func (f *file) declComment(d *model.Decl, kind string, more ...string) {
	name := f.decls[d].typ
	text := memberDoc(model.Simple(d.Local), name, d.Doc)
	if !strings.HasPrefix(text, name+" ") {
		text = name + " is the AIDL " + kind + " " + d.Name() + ".\n\n" + text
	}
	f.line("")
	f.comment(append([]string{text}, more...)...)
}
