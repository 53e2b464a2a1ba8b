package release

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/rpctest"
	"github.com/gobinder/gobinder/rpcbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

// contextCode is the peer's. Its reply describes the caller: PID, UID, GID, groups, and whether it holds a
// permission that everyone is given and one that nobody is.
const contextCode = 19

// The forwarder is this process, since the peer may use nothing that the oldest release lacks.
func TestForwarderLendsNoIdentityToAnyRelease(t *testing.T) {
	dependOnSource(t)
	now, old := today.peer(t), released[0].peer(t)
	for _, m := range []mix{{now, old, now}, {old, old, now}, {old, now, now}} {
		t.Run(m.String(), func(t *testing.T) {
			socket := "@gobinder-release-" + rand.Text()
			defer m.broker.start(t, socket, "broker", "lanes").stop()
			defer m.server.start(t, socket, "server").stop()
			proc, err := binder.Connect(t.Context(), binder.WithSocket(socket))
			check(t, err)
			defer proc.Close()
			service, err := servicemanager.New(proc).Get(t.Context(), "service")
			check(t, err)
			plain := rpctest.Unix.Join(t, rpcbinder.Forward(service)).Root()
			lending := rpctest.Unix.Join(t, rpcbinder.Forward(service, rpcbinder.LendIdentity())).Root()
			caller := func(o *binder.Object) (string, error) {
				reply, err := o.Transact(t.Context(), contextCode, nil)
				if err != nil {
					return "", err
				}
				defer reply.Release()
				return reply.ReadString(), nil
			}
			for range 3 { // a server remembers who its peers are
				if who, err := caller(lending); !strings.HasPrefix(who, fmt.Sprint(os.Getpid(), os.Geteuid())) || !strings.HasSuffix(who, "true false") {
					t.Errorf("with the identity lent, the caller is %q, %v", who, err)
				}
				who, err := caller(plain)
				if m.broker == old && (!errors.Is(err, binder.ErrUnsupported) || !strings.Contains(err.Error(), "broker is too old")) ||
					m.broker == now && who != "0 4294967295 4294967295 [] false false" {
					t.Errorf("the caller is %q, %v", who, err)
				}
			}
		})
	}
}
