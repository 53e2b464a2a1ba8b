package syntax

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

type tokenKind int

const (
	tokEOF tokenKind = iota
	tokIdent
	tokNumber
	tokString
	tokChar
	tokPunct
)

type token struct {
	kind tokenKind
	pos  Pos
	end  int
	text string
	// doc is the comment that leads up to the token, and remark the one that ends its line.
	doc, remark string
}

// pairs are the operators of two characters. ">>" is two tokens, since it also closes two lists
// of type arguments.
var pairs = []string{"<<", "<=", ">=", "==", "!=", "&&", "||"}

// maxMistakes is how many mistakes show that a file is not AIDL. The rest of it is not read.
const maxMistakes = 1000

type lexer struct {
	src *Source
	at  int
	// tokens holds those that have been scanned and that the parser may still need.
	tokens []token
	diags  *Diagnostics
	others int // the mistakes in diags that other files have
}

// scan adds one token. At the end of the file that is tokEOF, each time.
func (l *lexer) scan() {
	for {
		if len(*l.diags)-l.others >= maxMistakes {
			l.at = len(l.src.text)
		}
		doc := l.skipSpace()
		start := l.at
		if kind, text, ok := l.next(); ok {
			l.tokens = append(l.tokens, token{kind: kind, pos: Pos{l.src, start}, end: l.at, text: text, doc: doc})
			return
		}
	}
}

func (l *lexer) rest() string { return l.src.text[l.at:] }

func (l *lexer) errorAt(offset int, format string, args ...any) {
	if len(*l.diags)-l.others < maxMistakes {
		l.diags.Add(Pos{l.src, offset}, format, args...)
	}
}

// skipSpace passes white space and comments, and returns the next token's documentation: a run
// of comments directly above it, or the last /** */ comment.
func (l *lexer) skipSpace() string {
	var run []string
	var javadoc, remark string
	sameLine, newlines := len(l.tokens) > 0, 0
	for {
		r, size := utf8.DecodeRuneInString(l.rest())
		switch {
		case r == '\n':
			if sameLine {
				l.tokens[len(l.tokens)-1].remark, run, javadoc = remark, nil, ""
			}
			if newlines++; newlines > 1 {
				run = nil
			}
			sameLine = false
			l.at++
		case unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b':
			l.at += size
		case strings.HasPrefix(l.rest(), "//"):
			line, _, _ := strings.Cut(l.rest(), "\n")
			l.at += len(line)
			remark = strings.TrimPrefix(strings.TrimLeft(line, "/"), " ")
			run, newlines = append(run, remark), 0
		case strings.HasPrefix(l.rest(), "/*"):
			body, _, closed := strings.Cut(l.rest()[2:], "*/")
			if !closed {
				l.errorAt(l.at, "comment is not closed")
			}
			l.at = min(l.at+len(body)+4, len(l.src.text))
			remark = blockText(body)
			run, newlines = []string{remark}, 0
			if strings.HasPrefix(body, "*") {
				javadoc = remark
			}
		case javadoc != "":
			return javadoc
		default:
			return strings.Join(run, "\n")
		}
	}
}

// blockText removes the stars and the margin from the body of a block comment.
func blockText(body string) string {
	lines := strings.Split(strings.TrimRight(body, "*"), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimPrefix(strings.TrimLeft(strings.TrimSpace(line), "*"), " ")
	}
	return strings.TrimSpace(strings.Join(lines, "\n"))
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWordByte(c byte) bool {
	return c == '_' || isDigit(c) || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}

// next reads one token. It returns false after a character that starts none.
func (l *lexer) next() (kind tokenKind, text string, ok bool) {
	s := l.rest()
	n := 1
	switch {
	case s == "":
		return tokEOF, "", true
	case s[0] == '"':
		return tokString, l.quoted(), true
	case s[0] == '\'':
		return tokChar, l.quoted(), true
	case isDigit(s[0]) || s[0] == '.' && len(s) > 1 && isDigit(s[1]):
		kind, n = tokNumber, numberLength(s)
	case isWordByte(s[0]):
		for kind = tokIdent; n < len(s) && isWordByte(s[n]); {
			n++
		}
	case strings.IndexByte("{}()[]<>;,.=@+-*/%&|^~!?:", s[0]) >= 0:
		kind = tokPunct
		for _, pair := range pairs {
			if strings.HasPrefix(s, pair) {
				n = 2
			}
		}
	default:
		r, size := utf8.DecodeRuneInString(s)
		l.errorAt(l.at, "unexpected character %q (%U)", r, r)
		// One report is enough for a word in another script.
		for l.at += size; l.rest() != "" && l.rest()[0] >= utf8.RuneSelf; {
			l.at++
		}
		return 0, "", false
	}
	l.at += n
	return kind, s[:n], true
}

// numberLength takes all that could belong to a number; the checker judges its form.
func numberLength(s string) int {
	hex := strings.HasPrefix(s, "0x") || strings.HasPrefix(s, "0X")
	n := 1
	for ; n < len(s); n++ {
		exponentSign := !hex && (s[n] == '+' || s[n] == '-') && (s[n-1] == 'e' || s[n-1] == 'E')
		if !isWordByte(s[n]) && s[n] != '.' && !exponentSign {
			break
		}
	}
	return n
}

// quoted reads a string or character literal and resolves its escapes.
func (l *lexer) quoted() string {
	start, quote := l.at, l.rest()[0]
	var units []uint16 // so that two \u escapes can make one character
	legacy := false
	for l.at++; ; {
		r, size := utf8.DecodeRuneInString(l.rest())
		switch {
		case size == 0 || r == '\n':
			l.errorAt(start, "missing closing %c", quote)
			return string(utf16.Decode(units))
		case r == rune(quote):
			l.at++
			return string(utf16.Decode(units))
		case r == '\\':
			units = append(units, l.escape())
			continue
		case r == utf8.RuneError && size == 1 && !legacy:
			legacy = true
			l.errorAt(l.at, `byte %#x is not UTF-8; save the file as UTF-8 or write the character as \uXXXX`, l.rest()[0])
		}
		units = utf16.AppendRune(units, r)
		l.at += size
	}
}

func (l *lexer) escape() uint16 {
	const letters, meanings = `abfnrtv\'"`, "\a\b\f\n\r\t\v\\'\""
	l.at++
	s := l.rest()
	if s != "" {
		if i := strings.IndexByte(letters, s[0]); i >= 0 {
			l.at++
			return uint16(meanings[i])
		}
	}
	if len(s) >= 5 && s[0] == 'u' {
		if v, err := strconv.ParseUint(s[1:5], 16, 16); err == nil {
			l.at += 5
			return uint16(v)
		}
	}
	for n := min(3, len(s)); n > 0; n-- {
		if v, err := strconv.ParseUint(s[:n], 8, 8); err == nil {
			l.at += n
			return uint16(v)
		}
	}
	l.errorAt(l.at-1, `unknown escape; write a backslash as \\`)
	return '\\'
}
