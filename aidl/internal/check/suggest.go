package check

import (
	"maps"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/internal/model"
)

// maxSuggested bounds the names that are compared, which takes the square of their length.
const maxSuggested = 200

// habits maps the types that people bring from other languages to AIDL's.
var habits = map[string]string{
	"bool": "boolean", "short": "int", "Integer": "int", "int32": "int", "int64": "long",
	"float32": "float", "float64": "double", "ArrayList": "List", "HashMap": "Map",
	"int8": "byte", "int16": "int", "Long": "long", "map": "Map", "LongSparseArray": "Map<long, V>",
	"uint": "uint32 or uint64", "unsigned": "uint32 or uint64", "uintptr": "uint64", "size_t": "uint64",
	"ubyte": "uint8", "ushort": "uint16", "ulong": "uint64", "UByte": "uint8", "UShort": "uint16", "UInt": "uint32", "ULong": "uint64",
	"u8": "uint8", "u16": "uint16", "u32": "uint32", "u64": "uint64",
	"uint8_t": "uint8", "uint16_t": "uint16", "uint32_t": "uint32", "uint64_t": "uint64",
	"time.Time": "Time", "time.Duration": "Duration", "Date": "Time", "java.util.Date": "Time", "Timestamp": "Time",
	"DateTime": "Time", "OffsetDateTime": "Time", "ZonedDateTime": "Time",
}

// suggestType returns a clause that offers the type that name may have meant inside s.
func (c *checker) suggestType(s *symbol, name string) string {
	if meant, ok := habits[name]; ok {
		return "; did you mean " + meant + "?"
	}
	if c.diags.Full() {
		return ""
	}
	known := slices.Concat(slices.Collect(maps.Keys(builtins)), c.library.Names(s.Package), []string{"void"})
	known = slices.AppendSeq(known, maps.Keys(extensions))
	for _, other := range c.order {
		if model.Simple(other.Local) == name && c.visible[s.file][name] == "" {
			return "; is import " + other.Name() + " missing?"
		}
		known = append(known, model.Simple(other.Local), other.Local, other.Name())
	}
	for _, imp := range s.file.Imports {
		known = append(known, model.Simple(imp.Text))
	}
	return suggest(name, known)
}

// suggest returns a clause that offers the known name nearest to name, or "" if none is near.
func suggest(name string, known []string) string {
	if len(name) > maxSuggested {
		return ""
	}
	slices.Sort(known)
	best, limit := "", min(3, max(1, len(model.Simple(name))/3))+1
	for _, k := range known {
		if k == name || max(len(k)-len(name), len(name)-len(k)) >= limit {
			continue
		}
		if d := distance(strings.ToLower(name), strings.ToLower(k)); d < limit {
			best, limit = k, d
		}
	}
	if best == "" {
		return ""
	}
	return "; did you mean " + best + "?"
}

// distance counts the insertions, deletions, replacements and swaps of neighbours that turn a into b.
func distance(a, b string) int {
	var twoBack, previous []int
	for i := 0; i <= len(a); i++ {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = previous[j-1]
			default:
				row[j] = 1 + min(previous[j], row[j-1], previous[j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					row[j] = min(row[j], 1+twoBack[j-2])
				}
			}
		}
		twoBack, previous = previous, row
	}
	return previous[len(b)]
}
