//go:build linux

package identity

import (
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
)

func TestWhichIDsAreVague(t *testing.T) {
	const all, rootless = "         0          0 4294967295\n", "0 1000 1\n1 100000 65536\n"
	every, few := func(uint32) bool { return true }, func(id uint32) bool { return id == 0 || id == 1000 }
	for name, c := range map[string]struct {
		idMap, overflow string // empty for no file
		kernel          func(uint32) bool
		vague           []uint32
	}{
		"the initial namespace":      {all, "65534\n", nil, nil},
		"every id, in two ranges":    {"0 5 4294967290\n4294967290 0 5\n", "65534\n", nil, nil},
		"all but one":                {"0 0 4294967294\n", "65534\n", nil, []uint32{65534}},
		"a rootless container":       {rootless, "65534\n", nil, []uint32{65534}},
		"no map yet":                 {"\n", "65534\n", nil, []uint32{65534}},
		"another overflow id":        {rootless, "777\n", nil, []uint32{777}},
		"root as the overflow id":    {rootless, "0\n", nil, []uint32{0}},
		"no /proc/sys":               {rootless, "", nil, []uint32{65534}},
		"no /proc/sys, and one id":   {"1000 1000 1\n", "", nil, []uint32{0, 777, 65534}},
		"no /proc, and every id":     {"", "", every, nil},
		"no /proc, and only two ids": {"", "", few, []uint32{777, 65534}},
	} {
		proc := fstest.MapFS{}
		for path, text := range map[string]string{"self/uid_map": c.idMap, "sys/kernel/overflowuid": c.overflow} {
			if text != "" {
				proc[path] = &fstest.MapFile{Data: []byte(text)}
			}
		}
		m := readMap(proc, "uid", c.kernel)
		var vague []uint32
		for _, id := range []uint32{0, 777, 1000, 65534} {
			if m.vague(id) {
				vague = append(vague, id)
			}
		}
		if !reflect.DeepEqual(vague, c.vague) {
			t.Errorf("%s: %v are vague, want %v", name, vague, c.vague)
		}
	}
}

func TestSiftJudgesUsersAndGroupsApart(t *testing.T) {
	n := Namespace{users: idMap{overflow: 7}, groups: idMap{overflow: 8}}
	for _, c := range [][2]fdpass.Credentials{
		{{PID: 1, UID: 7, GID: 7, Groups: []uint32{8, 7, 8}}, {PID: 1, UID: Unknown, GID: 7, Groups: []uint32{7}}},
		{{UID: 8, GID: 8}, {UID: 8, GID: Unknown}},
	} {
		if got := n.Sift(c[0]); !reflect.DeepEqual(got, c[1]) {
			t.Errorf("%+v became %+v, want %+v", c[0], got, c[1])
		}
	}
}

func TestAKernelThatMisnamesPeersIsFoundOut(t *testing.T) {
	if groups, err := CheckKernel(); err != nil || !groups {
		t.Fatalf("this kernel: groups %v, error %v", groups, err)
	}
	const lone, paired = 0, 1
	own := &unix.Ucred{Pid: int32(os.Getpid()), Uid: uint32(os.Geteuid())}
	for want, ask := range map[string]func(int) (*unix.Ucred, error){
		"the asker's own identity": func(int) (*unix.Ucred, error) { return own, nil },
		"for pid 0 of uid 0":       func(int) (*unix.Ucred, error) { return new(unix.Ucred), nil },
		"protocol not available":   func(int) (*unix.Ucred, error) { return nil, unix.ENOPROTOOPT },
	} {
		if err := checkAnswers(lone, paired, ask); !errors.Is(err, ErrNoPeers) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
