package host_test

import (
	"math"
	"slices"
	"testing"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "0x1B": 27, "+1_000": 1000, "'4096'": 4096, "'010'": 10, "'512 B'": 512, "9223372036854775807": math.MaxInt64,
		"'16MiB'": 16 << 20, "'16 mib'": 16 << 20, "'16M'": 16 << 20, "'16\u00a0Mi'": 16 << 20, "'2TiB'": 2 << 40,
		"'16 MB'": 16e6, "'1_000kB'": 1e6, "'1.5 GB'": 15e8, "'010.5KiB'": 10752, "'1.1KiB'": 1126,
	} {
		config := warnsOf(t, "quotas.process.queued_bytes = "+text+"\nquotas.user.queued_bytes = "+text)
		if config.PerProcess.QueuedBytes != want || config.PerUser.QueuedBytes != want {
			t.Errorf("%s: got %+v and %+v, want %d", text, config.PerProcess, config.PerUser, want)
		}
	}
	if c := warnsOf(t, "[broker]\nbuffer_size = '16 MB'\nring_size = '0.5mb'\n"); c.BufferSize != 16<<20 || c.RingSize != 1<<19 {
		t.Errorf("got %d and %d", c.BufferSize, c.RingSize)
	}
	for _, text := range []string{"''", "'MB'", "-1", "'-1MB'", "1.5", "'1.000'", "'1,5MB'", "'1 000'", "'16 MBs'", "'1e3'", "true", "inf"} {
		refuses(t, "\nquotas.user.queued_bytes = "+text, ":2: quotas.user.queued_bytes: ")
	}
	refuses(t, "quotas.user.queued_bytes = '8388608TiB'", "too large")
	refuses(t, "quotas.user.queued_bytes = '0.0001KB'", "less than a byte")
}

func TestIDsInEveryIntegerForm(t *testing.T) {
	c := warnsOf(t, "[connect]\nusers = [1_001, 0x3ea, 0o1753, 0b1111101100, +1005, -0, '01006']\ngroups = [0xFF]\n")
	if !slices.Equal(c.Connect.Users, []string{"1001", "1002", "1003", "1004", "1005", "0", "01006"}) || c.Connect.Groups[0] != "255" {
		t.Errorf("got %+v", c.Connect)
	}
	s := warnsOf(t, "[[services]]\nname = 'a'\ncommand = ['/bin/sh']\nuser = 54_321\ngroup = 0x10\n").Services[0]
	if s.User != "54321" || s.Group != "16" {
		t.Errorf("got %+v", s)
	}
	refuses(t, "connect.users = ['0x10']", `there is no user "0x10"`)
	refuses(t, "connect.users = [0x1_0000_0000]", `there is no user "4294967296"`)
}
