package driver

import (
	"context"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/sockaddr"
)

// An invitation is a connection that came by no listener.
type invitation struct {
	who   fdpass.Credentials
	lasts context.Context
}

// Invite returns a socket over which one process can join, once, with binder.WithInvitation. It is for a
// child that is to have no address to connect to. Hand the socket over and close it. The connection lasts
// until ctx ends, at most.
//
// The kernel knows both ends of such a socket as this process's, so the caller says who is invited, and
// [Rules.Admit] is not asked. Whatever its user, that process may not see reports or become the context
// manager, unless it is this very process.
func (b *Broker) Invite(ctx context.Context, who fdpass.Credentials) (*os.File, error) {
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
