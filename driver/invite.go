package driver

import (
	"context"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/internal/sockaddr"
)

// An invitation is a connection that came by no listener.
type invitation struct {
	who   fdpass.Credentials
	lasts context.Context
}

func init() { lent.InviteFunc = (*Broker).invite }

// invite is [lent.Invite].
func (b *Broker) invite(ctx context.Context, who fdpass.Credentials) (*os.File, error) {
	ours, theirs, err := sockaddr.Pair()
	if err != nil {
		return nil, fmt.Errorf("driver: %w", err)
	}
	who.Groups = slices.Clone(who.Groups)
	b.receive(ours, &invitation{who, ctx})
	return theirs, nil
}

// watch has c, which has joined, end with the invitation, if it came by one. It runs on the loop.
func (i *invitation) watch(c *conn) {
	if i == nil {
		return
	}
	c.unwatchInvitation = context.AfterFunc(i.lasts, func() {
		c.loop.post(func() {
			if c.loop.conns[int32(c.sock)] == c {
				_ = unix.Shutdown(c.sock, unix.SHUT_RDWR) // the loop then sees a hang-up
			}
		})
	})
}
