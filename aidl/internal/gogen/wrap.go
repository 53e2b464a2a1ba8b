package gogen

import (
	"fmt"
	"go/scanner"
	"go/token"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/gobinder/gobinder/aidl/internal/model"
)

// A line longer than longLine is broken into lines of about lineWidth.
const (
	longLine  = 240
	lineWidth = 100
)

// wrapCode breaks long lines after commas and inside strings, and leaves their indentation to gofmt.
func wrapCode(code string) string {
	var out strings.Builder
	for line := range strings.Lines(code) {
		if len(line) <= longLine {
			out.WriteString(line)
			continue
		}
		var s scanner.Scanner
		file := token.NewFileSet().AddFile("", -1, len(line))
		s.Init(file, []byte(line), nil, 0)
		copied := 0
		for pos, kind, text := s.Scan(); kind != token.EOF; pos, kind, text = s.Scan() {
			switch at := file.Offset(pos); {
			case kind == token.STRING && len(text) > lineWidth:
				out.WriteString(line[copied:at] + wrapString(text))
				copied = at + len(text)
			case (kind == token.COMMA || kind == token.LAND) && at-copied > lineWidth:
				end := at + len(kind.String())
				out.WriteString(line[copied:end] + "\n")
				copied = end
			}
		}
		if rest := line[copied:]; rest != "\n" || !strings.HasSuffix(out.String(), "\n") {
			out.WriteString(rest)
		}
	}
	return out.String()
}

// wrapString returns a string literal as a sum of short ones.
func wrapString(literal string) string {
	text, err := strconv.Unquote(literal)
	if err != nil {
		return literal
	}
	parts := pieces(text)
	for i, part := range parts {
		parts[i] = strconv.Quote(part)
	}
	return chain(parts, plus)
}

const plus = " +\n"

// chain joins terms with an operator. It brackets them in groups, as gofmt takes the square of a chain's length.
func chain(terms []string, operator string) string {
	const longestChain = 64
	if len(terms) <= longestChain {
		return strings.Join(terms, operator)
	}
	var groups []string
	for group := range slices.Chunk(terms, longestChain) {
		groups = append(groups, "("+chain(group, operator)+")")
	}
	return chain(groups, operator)
}

// pieces cuts text into runs of up to lineWidth bytes, after a space where there is one.
func pieces(text string) (parts []string) {
	for len(text) > lineWidth {
		end := strings.LastIndexByte(text[:lineWidth], ' ') + 1
		if end < lineWidth/2 {
			for end = lineWidth; end > lineWidth-utf8.UTFMax && !utf8.RuneStart(text[end]); {
				end--
			}
		}
		parts, text = append(parts, text[:end]), text[end:]
	}
	return append(parts, text)
}

// wrapText returns the lines of a comment.
func wrapText(text string) (lines []string) {
	for line := range strings.SplitSeq(text, "\n") {
		if len(line) > longLine {
			lines = append(lines, pieces(line)...)
		} else {
			lines = append(lines, line)
		}
	}
	return lines
}

var beforeMember = regexp.MustCompile(`^,(\{|"[\w.]+":)`)

// descriptionLines returns the description of d as raw literals. JSON allows a line to end after a
// comma, so only a long value needs a second literal.
func descriptionLines(d *model.Decl) string {
	text := description(d)
	var literals []string
	var out strings.Builder
	column, inString, escaped := 0, false, false
	for i, r := range text {
		if column > longLine-lineWidth/2 || column > lineWidth && inString && text[i-1] == ' ' {
			literals, column = append(literals, "`"+out.String()+"`"), 0
			out.Reset()
		}
		start := out.Len()
		if r == '`' || !unicode.IsGraphic(r) {
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(&out, `\u%04x`, unit)
			}
		} else {
			out.WriteRune(r)
		}
		column += out.Len() - start
		inString, escaped = inString != (r == '"' && !escaped), r == '\\' && !escaped
		// Not among the elements of a constant, which tools print as they come.
		betweenMembers := r == ',' && !inString && beforeMember.MatchString(text[i:])
		if betweenMembers && (column > lineWidth || column > lineWidth/2 && text[i-1] == '}') {
			out.WriteByte('\n')
			column = 0
		}
	}
	last := "`" + out.String() + "`"
	if literals == nil {
		return last
	}
	return "(" + chain(append(literals, last), plus) + ")" // or gofmt would indent the comments that end the file
}
