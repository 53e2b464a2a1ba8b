package gogen

import (
	"go/token"
	"go/types"
	"regexp"
	"slices"
	"strings"
)

// scope is a set of names in use.
type scope map[string]bool

func newScope(taken ...string) scope {
	s := scope{}
	for _, name := range taken {
		s[name] = true
	}
	return s
}

// claim takes name, with as many underscores after it as make it free.
func (s scope) claim(name string) string {
	for s[name] {
		name += "_"
	}
	s[name] = true
	return name
}

var (
	// methodLocals are the variables of generated code that share a function with AIDL arguments.
	methodLocals = strings.Fields("ctx err held ok p reply req result stub")
	// otherLocals are its other variables, which an import must not be hidden by.
	otherLocals = strings.Fields("body code e i impl obj opts tag v")
)

// reserved reports whether generated code needs name for something else.
func reserved(name string) bool {
	return token.IsKeyword(name) || types.Universe.Lookup(name) != nil || name == "binder" || name == "parcel" ||
		slices.Contains(standardImports, name) || slices.Contains(methodLocals, name)
}

// vetMethods are the method names whose signatures go vet prescribes.
var vetMethods = strings.Fields(`GobDecode GobEncode MarshalJSON MarshalXML ReadByte ReadRune
	UnmarshalJSON UnmarshalXML UnreadByte UnreadRune WriteByte`)

var initialisms = newScope(strings.Fields(`ACL API ASCII CPU CSS DNS EOF FD GID GPU GUID HTML HTTP HTTPS ID IO IP IPC
	JSON PID QPS RAM RPC SLA SMTP SQL SSH TCP TLS TTL UDP UI UID URI URL USB UTF8 UUID VM VPN XML XMPP XSRF XSS`)...)

func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }
func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// words splits an identifier at underscores and changes of case: getURLFor has three.
func words(name string) (list []string) {
	for part := range strings.SplitSeq(name, "_") {
		start := 0
		for i := 1; i < len(part); i++ {
			beforeLower := i+1 < len(part) && isLower(part[i+1]) && part[i+1:] != "s"
			if isUpper(part[i]) && (!isUpper(part[i-1]) || beforeLower) {
				list, start = append(list, part[start:i]), i
			}
		}
		if part != "" {
			list = append(list, part[start:])
		}
	}
	return list
}

// camel joins the words of name, each with a capital.
func camel(name string) string {
	var out []byte
	for _, word := range words(name) {
		upper := strings.ToUpper(word)
		if out != nil && isDigit(out[len(out)-1]) && isDigit(word[0]) {
			out = append(out, '_') // V1_2 is not V12
		}
		switch stem, plural := strings.CutSuffix(upper, "S"); {
		case initialisms[upper]:
			out = append(out, upper...)
		case plural && initialisms[stem]:
			out = append(out, stem+"s"...)
		default:
			out = append(out, upper[:1]+word[1:]...)
		}
	}
	return string(out)
}

// memberName is camel for a name that may be in UPPER_CASE.
func memberName(name string) string {
	if name == strings.ToUpper(name) {
		name = strings.ToLower(name)
	}
	return camel(name)
}

// exported makes the result of camel an identifier that can stand alone.
func exported(name string) string {
	if name == "" || isDigit(name[0]) {
		return "X" + name
	}
	return name
}

// unexported lowers the first word of an exported name.
func unexported(name string) string {
	first := words(name)[0]
	return strings.ToLower(first) + name[len(first):]
}

var notAlphanumeric = regexp.MustCompile(`[^a-z0-9]`)

func lowerAlphanumeric(s string) string {
	return notAlphanumeric.ReplaceAllString(strings.ToLower(s), "")
}
