package host_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/gobinder/gobinder/host"
)

func load(t *testing.T, document []byte) (host.Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.toml")
	check(t, os.WriteFile(path, document, 0o600))
	return host.LoadConfig(path)
}

func TestTheStoredFormat(t *testing.T) {
	plain := must(os.ReadFile("testdata/full.toml"))(t)
	var want host.Config
	golden := json.NewDecoder(bytes.NewReader(must(os.ReadFile("testdata/full.golden.json"))(t)))
	golden.DisallowUnknownFields()
	check(t, golden.Decode(&want))

	marked := "\ufeff" + string(plain)
	for form, document := range map[string][]byte{
		"plain":    plain,
		"BOM":      []byte(marked),
		"CRLF":     []byte(strings.ReplaceAll(marked, "\n", "\r\n")),
		"UTF-16LE": must(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(marked))))(t),
		"UTF-16BE": must(binary.Append(nil, binary.BigEndian, utf16.Encode([]rune(marked))))(t),
	} {
		if got, err := load(t, document); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v\nwant %+v", form, got, err, want)
		}
	}
}

func TestTheSampleConfigurationLoads(t *testing.T) {
	must(host.LoadConfig("../packaging/binderd.toml"))(t)
}

func TestAWrongFileGivesItsLineAndCause(t *testing.T) {
	const service = "[[services]]\nname = 'a'\ncommand = ['a']\n"
	for _, c := range []struct{ document, want string }{
		{"\n[connect\n", ":2: expected"},
		{"[connect]\nuser = []\n", ":2: connect.user: unknown key"},
		{"\ufeff#\r\n\r\n[conect]\r\n", ":3: conect: unknown key"},
		{"[quotas.user]\nhandels = 1\nnodse = 1\n", ":3: quotas.user.nodse: unknown key"},
		{"[[names]]\nmatch = ['a']\nfind = { user = [] }\n", ":3: "},
		{"[permissions.a.b]\nusers = []\n", `needs quotes, as in [permissions."a.b"]`},
		{"[connect]\nusers = []\nusers = []\n", ":3: "},
		{"[connect]\nusers = 'root'\n", ":2: connect.users: expected a list in [brackets], found string"},
		{"[quotas.user]\nnodes = '5'\n", ":2: quotas.user.nodes: expected a whole number, found string"},
		{"[lanes]\ndisabled = 'yes'\n", ":2: lanes.disabled: expected true or false, found string"},
		{"services = 'a'\n", "[[double brackets]]"},
		{"\n[services.a]\nname = 'a'\n", ":2: services.a"},
		{"[connect]\nusers = [\n 'root',\n 'no-such-user',\n]\n", `:4: connect.users[1]: there is no user "no-such-user"`},
		{"[connect]\nusers = [-1]\n", `:2: connect.users[0]: there is no user "-1"`},
		{"[connect]\nusers = [4294967295]\n", `:2: connect.users[0]: there is no user "4294967295"`},
		{"\n[permissions.'a.b']\ngroups = ['no-such-group']\n", `:3: permissions."a.b".groups[0]: there is no group`},
		{"[[names]]\nmatch = ['a']\n[[names]]\nmatch = ['a b']\n", ":4: names[1].match[0]: invalid service name"},
		{"[[names]]\nmatch = ['a']\n[[names]]\nfind = {}\n", ":3: names[1].match: a rule needs"},
		{"[[names]]\nmatch = ['a']\n[[names]]\nmatch = ['b']\n[names.find]\nusers = ['?']\n", ":6: names[1].find.users[0]: "},
		{"names = [\n {match = ['a']},\n {match = ['a'], find.users = ['?']},\n]\n", ":3: names[1].find.users[0]: "},
		{service + service, `:5: services[1].name: there is already a service "a"`},
		{"\n[[services]]\nname = 'a'\n", ":2: services[0].command: a service needs a command"},
		{service + "env = ['A']\n", `:4: services[0].env[0]: "A" is not of the form KEY=value`},
		{service + "start_timeout = 10\n", `:4: services[0].start_timeout: "10" is not a duration`},
		{service + "user = ''\n", ":4: services[0].user: the value is empty"},
		{service + "user = ['root']\n", ":4: services.user: expected a string"},
		{service + "user = {}\n", ":4: services.user: expected a string"},
		{service + "user = 54321\n", ":4: services[0].user: uid 54321 has no account"},
		{"[quotas.process]\nlanes = -1\n", ":2: quotas.process.lanes: -1 is negative"},
		{"[broker]\nbuffer_size = '3 MiB'\n", ":2: broker.buffer_size: the size is 3 MiB, permitted: a power of two from 16KiB to 1GiB"},
		{"[broker]\nbuffer_size = '17179869184GiB'\n", ":2: broker.buffer_size: the size is"},
		{"[broker]\nbuffer_size = '16MX'\n", `:2: broker.buffer_size: "16MX" is not a size`},
		{"[broker]\nbuffer_size = -1\n", `:2: broker.buffer_size: "-1" is not a size`},
		{"[broker]\n\nring_size = 2048\n", ":3: broker.ring_size: the size is 2048, permitted: a power of two from 4KiB to 1MiB"},
		{"[broker]\nspin = 0\n", `:2: broker.spin: it must be above zero, or "never"`},
		{"[lanes]\nafter = -1\n", ":2: lanes.after: -1 is negative"},
		{"[lanes]\nidle = '-1s'\n", ":2: lanes.idle: -1s is negative"},
		{"\n# caf\xe9\n", ":2: invalid UTF-8"},
		{"[\x00c\x00", ":1: a zero byte"},
		{strings.Repeat("#", 4<<20+1), "larger than the limit of 4194304 bytes"},
	} {
		if _, err := load(t, []byte(c.document)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.80q:\ngot  %v\nwant %s", c.document, err, c.want)
		}
	}
}
