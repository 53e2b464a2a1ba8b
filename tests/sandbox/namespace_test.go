//go:build linux

package sandbox

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/host"
)

const unknown = "uid=unknown gid=unknown groups=[]"

var (
	nobodies = host.Who{Users: []string{"65534"}, Groups: []string{"65534"}}
	// forNobody reserves a name and a permission for the overflow ids.
	forNobody = host.Config{
		Connect: everyone, Permissions: map[string]host.Who{"some": nobodies, "all": everyone},
		Names: []host.NameRule{{Match: []string{"reserved"}, Register: nobodies}},
	}
)

func needPeerPidfd(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	pidfd, err := unix.GetsockoptInt(pair[0], unix.SOL_SOCKET, unix.SO_PEERPIDFD)
	if err != nil {
		t.Skipf("no SO_PEERPIDFD: %v", err)
	}
	unix.Close(pidfd)
}

func TestAnUnmappedUserMatchesNoRuleForConnecting(t *testing.T) {
	for name, who := range map[string]host.Who{
		"another user": {Users: []string{"1234"}}, "nobody": {Users: []string{"65534"}}, "nogroup": {Groups: []string{"65534"}},
	} {
		for _, broker := range []int{0, nobody} {
			t.Run(fmt.Sprint(name, " for a broker of uid ", broker), func(t *testing.T) {
				r := newRig(t)
				r.in(uint32(broker), one(broker, alice), one(1234, bob)).do(hosting(host.Config{Connect: who}), "connect", "report")
				if err := os.Chmod(r.socket, 0o666); err != nil {
					t.Fatal(err)
				}
				r.as(carol, carol).want("connect", "an unknown user may not connect", "65534", "user namespace")
				r.start().want("connect", "an unknown user may not connect")
				// Its user is mapped, but its supplementary group is not.
				if listed := r.as(bob, carol); name == "another user" {
					listed.do("connect")
				} else {
					listed.want("connect", "uid 1234 may not connect")
				}
			})
		}
	}
}

func TestAnUnmappedUserHasOnlyEveryonesRights(t *testing.T) {
	r := newRig(t)
	broker := r.in(nobody, one(nobody, alice)).do(hosting(forNobody), "connect", "add s")
	broker.want("log", "provably inside the namespace")
	stranger := r.as(bob, carol).do("connect", "add t")
	stranger.want("report", "security error").want("add reserved", "an unknown user may not register")
	stranger.want("call s caller", unknown).want("call s holds some", "false").want("call s holds all", "true")
	stranger.want("views s", "copy copy").want("call s caller", unknown)
	r.as(carol).do("connect").want("views t", "copy copy")
}

func TestNobodyIsAUserWhereEveryIDIsMapped(t *testing.T) {
	for name, start := range map[string]func(rig) agent{
		"the initial namespace": rig.start,
		"another":               func(r rig) agent { return r.in(0, syscall.SysProcIDMap{Size: 1<<32 - 1}) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			start(r).do(hosting(forNobody))
			r.as(nobody).do("connect", "add reserved", "add s")
			r.as(nobody, nobody).do("connect").want("call s caller", "uid=65534 gid=65534 groups=[65534]").want("views s", "lane lane")
		})
	}
}

func TestABrokerInASingleIDNamespaceKnowsItsOwn(t *testing.T) {
	for name, start := range map[string]func(rig) agent{
		"as root":   func(r rig) agent { return r.alone(0) },
		"as nobody": func(r rig) agent { return r.alone(nobody) },
		"unmapped":  func(r rig) agent { return r.startWith(&syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}) },
	} {
		t.Run(name, func(t *testing.T) {
			broker := start(newRig(t).abstract()).do(hosting(host.Config{}), "connect", "report", "add s")
			needPeerPidfd(t)
			broker.do("spawn", "inner connect", "inner report").want("inner views s", "lane lane")
		})
	}
}

func TestWithoutPidfdsABrokerThatIsNobodyKnowsOnlyItself(t *testing.T) {
	broker := newRig(t).alone(nobody).do("deny pidfd", hosting(host.Config{}), "connect", "report", "spawn")
	broker.want("inner connect", "an unknown user may not connect")
}

func TestTheUsersOfOneContainerKeepTheirIdentities(t *testing.T) {
	r := newRig(t)
	root := r.container().do(hosting(forNobody), "connect", "add s")
	root.do("spawn", "inner connect").want("inner views s", "lane lane")
	root.do("spawn 7", "inner connect").want("inner views s", "copy copy").want("inner call s caller", "uid=7 gid=7")
	r.as(alice).do("connect", "report").want("views s", "lane lane")
	r.as(bob).do("connect").want("call s caller", unknown).want("call s holds some", "false")
	needPeerPidfd(t)
	root.do("spawn 65534", "inner connect").want("inner call s caller", "uid=65534 gid=65534").want("inner call s holds some", "true")
}

// Each of the two believes that it has the number which the broker has for the other.
func TestViewsFollowTheBrokersNumbers(t *testing.T) {
	r := newRig(t)
	r.start().do(openHost)
	r.in(bob, one(bob, alice)).do("connect", "add s")
	r.in(alice, one(alice, bob)).do("connect").want("views s", "copy copy")
	r.in(0, one(0, alice)).do("connect").want("views s", "lane lane")
}

func TestAPublicSocketOfAnUnmappedUserIsRefusedWithAdvice(t *testing.T) {
	r := newRig(t)
	public := r.abstract()
	public.start().do(openHost)
	for _, id := range []int{0, nobody} {
		public.in(uint32(id), one(id, alice)).want("connect", "belongs to an unknown user", "user namespace", "listen on a path", "$BINDER_SOCKET")
	}
	r.start().do(openHost)
	r.in(0, one(0, alice)).do("connect")
}

func TestWithoutProc(t *testing.T) {
	t.Run("nobody is a user where every id is mapped", func(t *testing.T) {
		r := newRig(t)
		public := r.abstract()
		public.as(0).do(fmt.Sprint("chroot ", filepath.Dir(r.socket), " ", nobody), hosting(host.Config{}))
		public.as(nobody).do("connect", "report")
	})
	t.Run("and a stranger elsewhere", func(t *testing.T) {
		r := newRig(t)
		public := r.abstract()
		public.container().do(fmt.Sprint("chroot ", filepath.Dir(r.socket), " ", nobody), hosting(host.Config{}), "connect", "report")
		public.as(subordinate+nobody-1).want("connect", "an unknown user may not connect")
	})
}
