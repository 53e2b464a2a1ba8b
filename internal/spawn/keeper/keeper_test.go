//go:build linux

package keeper

import (
	"os"
	"os/exec"
	"reflect"
	"slices"
	"syscall"
	"testing"
)

func TestARequestArrivesWhole(t *testing.T) {
	ids := []syscall.SysProcIDMap{{ContainerID: 1, HostID: 2, Size: 3}}
	full := Request{
		Path: "/a", Dir: "b", Args: []string{"", "\x00\xff"}, Env: []string{"C=d"}, Extra: []bool{false, true}, Parent: 7, Grace: 5e9,
		Sys: syscall.SysProcAttr{
			Chroot: "/e", Setctty: true, Ctty: 4, Cloneflags: syscall.CLONE_NEWUSER, Unshareflags: syscall.CLONE_NEWNET,
			UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true, AmbientCaps: []uintptr{10},
			Credential: &syscall.Credential{Uid: 1<<32 - 2, Gid: 2, Groups: []uint32{3, 4}, NoSetGroups: true},
		},
	}
	for _, want := range []Request{{}, full} {
		var got Request
		if got.fields(&codec{reading: true, data: want.Encode()[wordSize:]}); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestANameCannotPassForAParent(t *testing.T) {
	const rest = " S 2 3 4 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 99 18446744073709551615\n"
	for _, name := range []string{"sh", "", "a) S 7 7 7", ")\n("} {
		if got, ok := parseStat("1 (" + name + ")" + rest); !ok || got != (process{pid: 1, parent: 2, group: 3, started: 99}) {
			t.Errorf("with the name %q: %+v, %v", name, got, ok)
		}
	}
	for _, text := range []string{"", "1 (sh) S 2 3"} {
		if got, ok := parseStat(text); ok {
			t.Errorf("%q gave %+v", text, got)
		}
	}
}

func TestOnlyDescendantsAreFound(t *testing.T) {
	start := func(script string) process {
		cmd := exec.Command("sh", "-c", script)
		input, _ := cmd.StdinPipe()
		output, _ := cmd.StdoutPipe()
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _, _ = input.Close(), cmd.Wait() })
		_, _ = output.Read(make([]byte, 1))
		p, _ := readProcess(atCurrentDir, process{pid: cmd.Process.Pid}.dir()+"/stat")
		return p
	}
	root, sibling := start(`sh -c 'sh -c "echo; read x"; :'; :`), start("echo; read x")
	if found := descendants(root); len(found) != 2 || found[0].parent != root.pid || found[1].parent != found[0].pid {
		t.Errorf("below %+v: %+v", root, found)
	}
	if found := slices.Concat(descendants(sibling), descendants(process{})); len(found) != 0 {
		t.Errorf("below a process with no child, and below none: %+v", found)
	}
	if !isChild(root.pid) || isChild(os.Getppid()) || isChild(0) || isChild(-1) {
		t.Error("isChild is wrong")
	}
	earlier := sibling
	if earlier.started--; earlier.remains() || !sibling.remains() {
		t.Error("a reused pid passed for its earlier bearer")
	}
}
