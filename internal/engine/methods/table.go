// Package methods finds the names of a call's interface and method in its object's description. Names
// become labels of metrics, so those from other processes are limited in form, length and number.
package methods

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// The limits on what one peer's description may add.
const (
	maxName       = 512
	maxMethods    = 2048
	maxTableBytes = 128 << 10
	// MaxDescription is the size of the largest description that is read from a peer, or remembered.
	MaxDescription = 1 << 20
)

// The codes of two methods that an AIDL stub answers, and its description does not list.
const (
	versionCode = 0x00ffffff
	hashCode    = 0x00fffffe
)

// A Name is what is known of a call. Either part may be empty.
type Name struct{ Interface, Method string }

// A Table holds the names of one interface. It never changes.
type Table struct {
	descriptor, token string
	names             map[uint32]Name
	bytes             int
}

func newTable(descriptor string) *Table {
	return &Table{descriptor: descriptor, token: asToken(descriptor)}
}

// Name returns the name of a code.
func (t *Table) Name(code uint32) Name {
	if name, ok := t.names[code]; ok {
		return name
	}
	return Name{Interface: t.descriptor}
}

func (t *Table) has(code uint32) bool {
	_, ok := t.names[code]
	return ok
}

// A description is the part of package aidl/schema's JSON that holds names.
type description struct {
	Descriptor string
	Version    int32
	Hash       string
	Methods    []method
}

type method struct {
	Name string
	Code uint32
}

// parse returns an empty description for what is none.
func parse(text string) (d description) {
	if json.Unmarshal([]byte(text), &d) != nil {
		return description{}
	}
	if d.Version != 0 {
		d.Methods = append(d.Methods, method{"getInterfaceVersion", versionCode})
	}
	if d.Hash != "" {
		d.Methods = append(d.Methods, method{"getInterfaceHash", hashCode})
	}
	return d
}

// with returns a table that also has those methods whose codes t lacks. A peer's are left out if they
// break a limit.
func (t *Table) with(list []method, fromPeer bool) *Table {
	next := &Table{descriptor: t.descriptor, token: t.token, names: map[uint32]Name{}, bytes: t.bytes}
	maps.Copy(next.names, t.names)
	for _, m := range list {
		_, known := next.names[m.Code]
		if known || fromPeer && (!isName(m.Name) || len(next.names) == maxMethods || next.bytes+len(m.Name) > maxTableBytes) {
			continue
		}
		name := Name{t.descriptor, m.Name}
		// One object may serve several interfaces, as one of gRPC does.
		if service, rest, ok := strings.Cut(strings.TrimPrefix(m.Name, "/"), "/"); ok {
			name = Name{service, rest}
		}
		next.names[m.Code] = name
		next.bytes += len(m.Name)
	}
	if len(next.names) == len(t.names) {
		return t
	}
	return next
}

func isName(s string) bool {
	return s != "" && len(s) <= maxName &&
		!slices.ContainsFunc([]rune(s), func(r rune) bool { return r == ' ' || r == unicode.ReplacementChar || !unicode.IsPrint(r) })
}

const maxOwnTables = 256

var own = struct {
	sync.Mutex
	tables map[[2]string]*Table
}{tables: map[[2]string]*Table{}}

// Own returns the table of an object of this process. A server may decide by these names, so no limit
// ever leaves one out.
func Own(descriptor, description string) *Table {
	key := [2]string{descriptor, description}
	own.Lock()
	t := own.tables[key]
	own.Unlock()
	if t != nil {
		return t
	}
	t = newTable(descriptor).with(parse(description).Methods, false)
	if len(descriptor)+len(description) <= MaxDescription {
		own.Lock()
		defer own.Unlock()
		if len(own.tables) == maxOwnTables {
			clear(own.tables)
		}
		own.tables[key] = t
	}
	return t
}
