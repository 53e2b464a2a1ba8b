package view

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/servicemanager"
)

// Services writes a row for each service.
func Services(w io.Writer, services []servicemanager.Service) {
	t := newTable(w, "NAME", "PID", "UID", "STATE", "INTERFACE")
	defer t.Flush()
	for _, s := range services {
		if s.Running {
			t.row(s.Name, s.PID, s.UID, "running", s.Descriptor)
		} else {
			t.row(s.Name, "-", "-", "on demand", "-")
		}
	}
}

// Interface writes an interface and its types much as AIDL spells them.
func Interface(w io.Writer, in *schema.Interface) {
	if in.Descriptor != in.Name {
		Linef(w, "@Descriptor(%q)", in.Descriptor)
	}
	Linef(w, "interface %s {%s%s", in.Name,
		when(in.Version != 0, fmt.Sprintf(" // version %d", in.Version)), when(in.Hash != "", " // hash "+in.Hash))
	for _, c := range in.Constants {
		Linef(w, "    const %s;", field(c))
	}
	for _, m := range in.Methods {
		for _, anyOf := range m.Permissions {
			Linef(w, "    @EnforcePermission(%s)", permissions(anyOf))
		}
		Linef(w, "    %s; // code %d", m, m.Code)
	}
	Linef(w, "}")
	for _, name := range slices.Sorted(maps.Keys(in.Types)) {
		def := in.Types[name]
		fmt.Fprintln(w)
		if def.Kind == schema.Enum {
			Linef(w, "@Backing(type=%q)", def.Backing)
		}
		Linef(w, "%s %s {", def.Kind, name)
		for _, f := range def.Fields {
			Linef(w, "    %s;", field(f))
		}
		for _, e := range def.Enumerators {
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

func field(f schema.Field) string {
	var value bytes.Buffer
	hasValue := json.Compact(&value, f.Value) == nil
	return fmt.Sprintf("%s %s%s", f.Type, f.Name, when(hasValue, " = "+value.String()))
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
