package view

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/servicemanager"
)

// Services writes a row for each service.
func Services(w io.Writer, services []servicemanager.Service) {
	t := newTable(w, "NAME", "PID", "UID", "STATE", "INTERFACE")
	defer t.Flush()
	for _, s := range services {
		if s.Running {
			t.row(s.Name, s.PID, account(s.UID), "running", s.Descriptor)
		} else {
			t.row(s.Name, "-", "-", "on demand", "-")
		}
	}
}

// Interface writes an interface and its types much as AIDL spells them.
func Interface(w io.Writer, in *schema.Interface) {
	comment(w, "", in.Doc)
	if in.Descriptor != in.Name {
		Linef(w, "@Descriptor(%q)", in.Descriptor)
	}
	Linef(w, "interface %s {%s%s", in.Name,
		when(in.Version != 0, fmt.Sprintf(" // version %d", in.Version)), when(in.Hash != "", " // hash "+in.Hash))
	for _, c := range in.Constants {
		comment(w, indent, c.Doc)
		Linef(w, "    const %s;", field(in, c))
	}
	for _, m := range in.Methods {
		comment(w, indent, m.Doc)
		for _, anyOf := range m.Permissions {
			Linef(w, "    @EnforcePermission(%s)", permissions(anyOf))
		}
		Linef(w, "    %s; // code %d", m, m.Code)
	}
	Linef(w, "}")
	for _, name := range slices.Sorted(maps.Keys(in.Types)) {
		def := in.Types[name]
		fmt.Fprintln(w)
		comment(w, "", def.Doc)
		if def.Kind == schema.Enum {
			Linef(w, "@Backing(type=%q)", def.Backing)
		}
		Linef(w, "%s %s {", def.Kind, name)
		for _, f := range def.Fields {
			comment(w, indent, f.Doc)
			Linef(w, "    %s;", field(in, f))
		}
		for _, e := range def.Enumerators {
			comment(w, indent, def.EnumeratorDocs[e.Name])
			Linef(w, "    %s = %d,", e.Name, e.Value)
		}
		Linef(w, "}")
	}
}

func permissions(anyOf []string) string {
	quoted := make([]string, len(anyOf))
	for i, name := range anyOf {
		quoted[i] = fmt.Sprintf("%q", name)
	}
	if len(quoted) == 1 {
		return quoted[0]
	}
	return "anyOf={" + strings.Join(quoted, ", ") + "}"
}

const indent = "    "

// comment marks each line, so that none can pass for a declaration.
func comment(w io.Writer, indent, doc string) {
	for line := range strings.Lines(doc) {
		Linef(w, "%s", strings.TrimRight(indent+"// "+strings.ReplaceAll(line, "\t", "    "), " \r\n"))
	}
}

func field(in *schema.Interface, f schema.Field) string {
	if f.Value == nil {
		return fmt.Sprintf("%s %s", f.Type, f.Name)
	}
	return fmt.Sprintf("%s %s = %s", f.Type, f.Name, literal(in, f.Type, f.Value))
}

// maxEnumerator keeps a long array of one long name from becoming far more than the description.
const maxEnumerator = 255

// literal returns a value as JSON, but with names for enumerators and characters for chars.
func literal(in *schema.Interface, t schema.Type, value json.RawMessage) string {
	var elems []json.RawMessage
	n, err := strconv.ParseInt(string(value), 10, 64)
	switch {
	case t.Elem != nil && json.Unmarshal(value, &elems) == nil:
		texts := make([]string, len(elems))
		for i, elem := range elems {
			texts[i] = literal(in, *t.Elem, elem)
		}
		return "[" + strings.Join(texts, ",") + "]"
	case err != nil:
	case t.Kind == schema.Char && n >= 0 && n <= math.MaxUint16 && !utf16.IsSurrogate(rune(n)):
		return strconv.QuoteRune(rune(n))
	case t.Kind == schema.Enum:
		for _, e := range in.Types[t.Name].Enumerators {
			if e.Value == n && len(e.Name) <= maxEnumerator {
				return e.Name
			}
		}
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, value) // it was parsed as JSON
	return compact.String()
}

// RawReply is a reply that nothing describes.
type RawReply struct {
	Data    []byte `json:"data"`
	Objects int    `json:"objects"`
	Files   int    `json:"files"`
}

// Parcel writes a reply as 32-bit words in hexadecimal, beside its bytes as ASCII.
func Parcel(w io.Writer, reply RawReply) {
	const word, perLine = 4, 16
	Linef(w, "%s, %s, %s", count(len(reply.Data), "byte"), count(reply.Objects, "object"), count(reply.Files, "file"))
	offset := 0
	for line := range slices.Chunk(reply.Data, perLine) {
		var words, text []byte
		for chunk := range slices.Chunk(line, word) {
			var padded [word]byte
			copy(padded[:], chunk)
			words = fmt.Appendf(words, "%08x ", binary.LittleEndian.Uint32(padded[:]))
		}
		for _, b := range line {
			if b < ' ' || b > '~' {
				b = '.'
			}
			text = append(text, b)
		}
		Linef(w, "0x%08x: %-36s'%s'", offset, words, text)
		offset += perLine
	}
}
