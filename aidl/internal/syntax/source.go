// Package syntax turns the bytes of an AIDL file into a tree, and reports mistakes by position.
package syntax

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Source is the text of one file, with LF line ends. It is UTF-8 unless the file was in a legacy
// code page, whose bytes are kept: they can only stand in comments.
type Source struct {
	Name  string
	text  string
	lines []int32 // offset of the start of each line
}

// NewSource decodes the contents of a file.
func NewSource(name string, data []byte) *Source {
	text := strings.TrimRight(decode(data), "\x1a") // DOS editors end a file with Ctrl-Z
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	s := &Source{Name: name, text: strings.TrimPrefix(text, "\ufeff")}
	s.lines = make([]int32, 1, 1+strings.Count(s.text, "\n"))
	for i := range len(s.text) {
		if s.text[i] == '\n' {
			s.lines = append(s.lines, int32(i+1))
		}
	}
	return s
}

// decode recognises UTF-16 and UTF-32 by their byte-order mark or, as AIDL starts with an ASCII
// character, by the zero bytes beside it.
func decode(data []byte) string {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 4:
	case starts("\x00\x00"):
		return decodeUTF32(data, binary.BigEndian)
	case data[2] == 0 && data[3] == 0:
		return decodeUTF32(data, binary.LittleEndian)
	case starts("\xfe\xff") || data[0] == 0:
		return decodeUTF16(data, binary.BigEndian)
	case starts("\xff\xfe") || data[1] == 0:
		return decodeUTF16(data, binary.LittleEndian)
	}
	return string(data)
}

func decodeUTF16(data []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

func decodeUTF32(data []byte, order binary.ByteOrder) string {
	runes := make([]rune, len(data)/4)
	for i := range runes {
		runes[i] = rune(order.Uint32(data[4*i:]))
	}
	return string(runes)
}

// Pos is a place in a source. The zero Pos is no place.
type Pos struct {
	Source *Source
	offset int
}

// Line returns the line number, from 1.
func (p Pos) Line() int {
	n, _ := slices.BinarySearch(p.Source.lines, int32(p.offset+1))
	return n
}

// Column returns the column, in characters from 1.
func (p Pos) Column() int {
	return 1 + utf8.RuneCountInString(p.Source.text[p.Source.lines[p.Line()-1]:p.offset])
}

// around returns up to n bytes of the line on each side of p.
func (p Pos) around(n int) (before, after string) {
	text := p.Source.text
	after, _, _ = strings.Cut(text[p.offset:min(len(text), p.offset+n)], "\n")
	return text[max(int(p.Source.lines[p.Line()-1]), p.offset-n):p.offset], after
}
