package uplink

import (
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

// Self returns who this process is to the broker. It is called before the link is in use.
//
// A broker of the first release does not say, and passes the overflow id on as if it were a user. Then
// sieve is the namespace by which to sift its ids, and this process is unknown unless the two can be seen
// to number users alike.
func (c *Conn) Self() (self fdpass.Credentials, sieve *identity.Namespace) {
	pid := int(c.Welcome.PID)
	if told := c.Status.Self; told.Told != 0 {
		return fdpass.Credentials{PID: pid, UID: told.UID, GID: told.GID, Groups: told.Groups[:min(told.Count, wire.MaxOwnGroups)]}, nil
	}
	if broker, err := fdpass.PeerCredentials(c.socket.fd); err != nil || !identity.SameNumbering(broker.PID) {
		return fdpass.Credentials{PID: pid, UID: identity.Unknown, GID: identity.Unknown}, identity.Elsewhere()
	}
	self, sieve = identity.Here().Sift(identity.Own()), identity.Here()
	self.PID = pid
	return self, sieve
}
