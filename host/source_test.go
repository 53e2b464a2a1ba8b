package host_test

import (
	"log/slog"
	"reflect"
	"strings"
	"testing"
)

func TestALoneKeyInAnotherCaseLoadsWithAWarning(t *testing.T) {
	for _, c := range []struct{ document, want string }{
		{"\n[Connect]\nusers = [1]\n", `:2: connect: the key is written in another letter case, as "Connect"; write "connect"`},
		{"[connect]\n'USERS' = [1]\n", ":2: connect.users: "},
		{"[[Names]]\nmatch = ['a']\n[[Names]]\nmatch = ['b']\n", ":1: names: "},
		{"[[names]]\nmatch = ['a']\n[[names]]\nMatch = ['b']\n", ":4: names[1].match: "},
		{"[names]\nMatch = ['a']\n", ":2: names[0].match: "},
		{"names = [\n{match = ['a']},\n{match = ['b'], find = {Users = [1]}}]\n", ":3: names[1].find.users: "},
		{"[permissions.'a.b']\nGroups = [1]\n", `:2: permissions."a.b".groups: `},
		{"quotas.user.Queued_Bytes = 1\n", ":1: quotas.user.queued_bytes: "},
		{"[quotas.user]\n\"death_lin\u212as\" = 1\n", `:2: quotas.user.death_links: the key is written in another letter case, as "death_lin\u212as"`},
		{"[lanes]\n\"\u0130dle\" = '1s'\n", ":2: lanes.idle: "},
	} {
		got := warnsOf(t, c.document, c.want)
		if want := warnsOf(t, strings.ToLower(c.document)); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, want %+v", c.document, got, want)
		}
	}
}

func TestLoadConfigLogsAKeyInAnotherCase(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	must(load(t, []byte("[Connect]\n")))(t)
	if !strings.Contains(log.String(), "c.toml:1: connect: ") {
		t.Errorf("the log is %q", &log)
	}
}

func TestPermissionNamesKeepTheirCase(t *testing.T) {
	config := warnsOf(t, "[Permissions.read]\nusers = [1]\n[Permissions.READ]\nusers = [2]\n", ":1: permissions: ")
	if config.Permissions["read"].Users[0] != "1" || config.Permissions["READ"].Users[0] != "2" {
		t.Errorf("got %+v", config.Permissions)
	}
}

func refuses(t *testing.T, document, want string) {
	t.Helper()
	if _, err := load(t, []byte(document)); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%q:\ngot  %v\nwant %s", document, err, want)
	}
}

func TestTwoSpellingsOfOneKeyAreRefused(t *testing.T) {
	for document, want := range map[string]string{
		"[connect]\nusers = []\nUsers = ['*']\n":                      `:3: connect.users: "Users" here and "users" on line 2 are two spellings`,
		"[connect]\nUSERS = []\n\"\\u0055sers\" = ['*']\n":            `:3: connect.users: "Users" here and "USERS"`,
		"[[names]]\nmatch = ['a']\n[[Names]]\nmatch = ['*']\n":        ":3: names: ",
		"Names = [{match = ['a']}]\n[[names]]\nmatch = ['*']\n":       ":2: names: ",
		"[[names]]\nmatch = ['a']\n[Names.find]\nusers = [1]\n":       ":3: names: ",
		"[[names]]\nmatch = ['a']\nfind = {users = [], Users = []}\n": ":3: names[0].find.users: ",
		"[[names]]\nmatch = ['a']\nfind.users = []\n[names.Find]\n":   ":4: names[0].find: ",
		"[permissions.P]\nusers = []\nUsers = []\n":                   ":3: permissions.P.users: ",
		"[quotas.user]\ndeath_links = 1\n'death_lin\u212as' = 2\n":    ":3: quotas.user.death_links: ",
	} {
		refuses(t, document, want)
	}
}

func TestCommonSlipsOfSyntaxGetAdvice(t *testing.T) {
	for document, want := range map[string]string{
		"[quotas.user]\nqueued_bytes = 16 MB # plenty\r\n": `write text in quotes, as in "16 MB"`,
		"[[services]]\nuser = books\n":                     `as in "books"`,
		"[[services]]\ndir = \"C:\\Users\"\n":              "a backslash starts an escape",
		"[[services]]\nname = “a”\n":                       "curly quotes",
		"[lanes]\ndisabled = True\n":                       "write true or false",
		"[lanes]\rafter = 1\r":                             "LF or CRLF",
		"[lanes]\nafter =\u00a01\n":                        "invisible character U+00A0",
		"```toml\n[lanes]\n```\n":                          "Markdown fence",
		"[lanes]\nafter = '1'\n":                           "without quotes",
		"[[services]]\ncommand = ['a']\n":                  ":1: services[0].name: a service needs a name",
		"[broker]\nspin = 'off'\n":                         `nor "never"`,
		"[lanes]\n[lanes]\n":                               "give it once",
	} {
		refuses(t, document, want)
	}
}

func TestNeverInAnyCase(t *testing.T) {
	if c := warnsOf(t, "broker.spin = 'Never'"); c.Spin >= 0 {
		t.Errorf("the spin is %v", c.Spin)
	}
}
