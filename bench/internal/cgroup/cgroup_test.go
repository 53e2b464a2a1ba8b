//go:build linux

package cgroup

import (
	"os"
	"slices"
	"testing"
)

func TestCandidates(t *testing.T) {
	const (
		v2     = "30 20 0:26 / /cg/unified rw shared:4 - cgroup2 cgroup2 rw\n"
		cpuset = "31 20 0:27 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
		v1     = "32 20 0:28 /box /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
	)
	for name, c := range map[string]struct {
		groups, mounts string
		want           []candidate
	}{
		"version 1 beside 2": {"3:cpuset:/\n1:cpu,cpuacct:/box/a\n0::/b\n", v2 + cpuset + v1, []candidate{{"/cg/cpu/a", false}}},
		"version 2":          {"0::/a/b\n", v2, []candidate{{"/cg/unified/a/b", true}, {"/cg/unified/a", true}}},
		"version 2's root":   {"0::/\n", v2, []candidate{{"/cg/unified", true}}},
		"outside the mount":  {"1:cpu:/other\n", v1, nil},
		"not mounted":        {"1:cpu:/\n0::/\n", v2 + cpuset, nil},
		"nothing":            {"", v2, nil},
	} {
		if got := candidates(c.groups, c.mounts); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestGroupWithoutTheControllerIsRemoved(t *testing.T) {
	for _, unified := range []bool{false, true} {
		dir := t.TempDir()
		_, err := candidate{dir, unified}.make(period)
		if left, _ := os.ReadDir(dir); err == nil || len(left) > 0 {
			t.Errorf("got error %v, and %v is left", err, left)
		}
	}
}
