package host_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/intent/router"
)

// warnsOf loads a document, which must have exactly one warning for each of want.
func warnsOf(t *testing.T, document string, want ...string) host.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.toml")
	check(t, os.WriteFile(path, []byte(document), 0o600))
	config, got, err := host.CheckConfig(path)
	check(t, err)
	ok := len(got) == len(want)
	for i := 0; ok && i < len(got); i++ {
		ok = got[i].File == path && strings.Contains(got[i].String(), want[i])
	}
	if !ok {
		t.Errorf("%q:\ngot  %q\nwant %q", document, got, want)
	}
	return config
}

func TestHiddenRules(t *testing.T) {
	rules := func(matches ...string) (document string) {
		for _, m := range matches {
			document += "[[names]]\nmatch = ['" + strings.ReplaceAll(m, " ", "', '") + "']\n"
		}
		return document
	}
	for _, pair := range [][2]string{
		{"*", "a"}, {"a", "a"}, {"a*", "a"}, {"a*", "a.*"}, {"**", "*"}, {"*.b", "a*.b"}, {"a*c", "a*b*c"}, {"*b*", "a*b"}, {"x a*", "ab"},
	} {
		warnsOf(t, rules(pair[0], pair[1]), ":4: names[1].match[0]: this rule can never apply")
	}
	for _, pair := range [][2]string{{"a", "*"}, {"a", "a*"}, {"a.*", "a"}, {"a*", "*a"}, {"a*b*c", "a*c"}, {"ab*", "a*b"}, {"a", "A"}, {"a* ab", "b"}} {
		warnsOf(t, rules(pair[0], pair[1]))
	}
	warnsOf(t, rules("a*", "b ab"), `:4: names[1].match[1]: this pattern can never apply: the first match decides, and "ab" is hidden by the earlier "a*" (names[0].match[0] on line 2); move`)
	warnsOf(t, rules("a", "b", "a b"), "this rule can never apply", "join the two rules")
	warnsOf(t, rules("a a"), `:2: names[0].match[1]: "a" is listed twice`)
	warnsOf(t, rules(router.Name), "built in")
}

func TestWarningsAboutAccountsAndQuotas(t *testing.T) {
	warnsOf(t, string(must(os.ReadFile("../packaging/binderd.toml"))(t)))
	warnsOf(t, "[connect]\nusers = ['root',\n0]\ngroups = [0, 5, 5]\n", `:3: connect.users[1]: "0" is listed twice, the first time as "root"`, ":4: connect.groups[2]")
	warnsOf(t, "\n[permissions.'a.b ']\n", `:2: permissions."a.b ": the name has a space`)
	warnsOf(t, "quotas.user.calls = 1\nquotas.process.calls = 2\nquotas.process.nodes = 2\n", ":2: quotas.process.calls: 2 can never be reached")
	const service = "[[services]]\nname = 'a'\ncommand = ['/bin/sh']\nuser = 54321\ngroup = 1\n[[names]]\nregister.users = [54321, 54322]\n"
	warnsOf(t, service+"match = ['a']\n", `:7: names[0].register.users[1]: "54322" cannot register "a"`)
	warnsOf(t, service+"match = ['a', 'b']\n")
}

func TestWarningsAboutServices(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("PATH", dir+"/bin")
	check(t, os.Mkdir("bin", 0o700))
	check(t, syscall.Mkfifo("fifo", 0o700))
	check(t, os.WriteFile("data", []byte("#!/bin/sh\n"), 0o600))
	for name, text := range map[string]string{"bin/ok": "#! /bin/sh -e\n", "a b": "#!/bin/sh", "crlf": "#!/bin/sh\r\n", "text": "echo\n"} {
		check(t, os.WriteFile(name, []byte(text), 0o700))
	}
	const service, ok = "[[services]]\nname = 'a'\n", "command = ['ok']\n"
	for _, lines := range []string{
		ok, "command = ['./a b', 'two words', '--title=a b', \"one\\ntwo\"]", "command = ['./ok']\ndir = 'bin'",
		`command = ['/bin/sh', '-ec', "/bin/a $HOME > b\nc"]`, ok + `env = ['A=b c', 'a=pa$$word', "B=one\ntwo", 'C=']`,
	} {
		warnsOf(t, service+lines)
	}
	for lines, want := range map[string]string{
		"command = ['/no/such']":              `:3: services[0].command[0]: the program "/no/such" does not exist`,
		"command = ['sh']\nenv=['PATH=/bin']": "does not exist in the broker's PATH",
		"command = ['bin/ok']\ndir = 'bin'":   `"bin/bin/ok" does not exist`,
		"command = ['./data']":                "is not executable (mode 0600)",
		"command = ['./bin']":                 "is a directory",
		"command = ['./fifo']":                "is not a regular file",
		"command = ['./crlf']":                `needs the interpreter "/bin/sh\r", which does not exist`,
		"command = ['./text']":                "does not begin with #!",
		"command = ['ok --fast']":             `write each apart: ["ok", "--fast"]`,
		"command = ['ok ']":                   "take out the space",
		"command = ['~/ok']":                  "no shell expands",
		`command = ['bin\ok']`:                "write a Linux path",
		`command = ["bin\tool"]`:              "a backslash starts an escape",
		`command = ['ok', "--in=C:\new"]`:     "command[1]: \"--in=C:\\new\" holds a tab, a newline",
		`command = ['ok', "a\u0000"]`:         "zero byte",
		"command = ['ok',\n'--data /srv']":    `:4: services[0].command[1]: "--data /srv" reaches the program as one argument`,
		"command = ['ok', '>', 'log']":        "no shell reads the command",
		ok + "dir = '/no/such'":               `:4: services[0].dir: the directory "/no/such" does not exist`,
		ok + "dir = 'data'":                   "is not a directory",
		ok + `dir = "D:\backup"`:              "a backslash starts an escape",
		ok + "env = ['export A=b']":           `:4: services[0].env[0]: the key "export A" holds a space`,
		ok + "env = ['A=1',\n'A=2']":          `:5: services[0].env[1]: "A" is set twice, and this value replaces that of services[0].env[0] on line 4`,
		ok + "env = ['BINDER_SOCKET=@a']":     "always set to the broker's own socket",
		ok + "env = ['PATH=$PATH:/opt']":      "no shell expands",
		ok + `env = ["TMP=C:\temp"]`:          "a backslash starts an escape",
		ok + "user = 54321\ngroup = 54321":    "is closed to the service's user, uid 54321",
	} {
		warnsOf(t, service+lines, want)
	}
}

func TestStartAndReloadWarnOfAConfigMadeInGo(t *testing.T) {
	var log strings.Builder
	config := host.Config{
		Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn})),
		Names:  []host.NameRule{{Match: []string{"*"}}, {Match: []string{"a"}}},
	}
	h := must(host.Start(within(t), config))(t)
	var got []host.Warning
	config.OnWarning = func(w host.Warning) { got = append(got, w) }
	check(t, h.Reload(config))
	check(t, h.Close())
	if len(got) != 1 || !strings.HasPrefix(fmt.Sprint(got[0]), "names[1].match[0]: this rule can never apply") {
		t.Errorf("Reload gave %q", got)
	}
	if strings.Count(log.String(), "names[1].match[0]") != 1 {
		t.Errorf("the log is %q", &log)
	}
}
