package wire

// Forwarding is the feature of a process that passes on others' calls. It permits the flag Anonymous and
// OpEndNode. Only the broker and that process need it.
const Forwarding Features = 16

// Anonymous marks a call for which its sender gives up its identity.
const Anonymous Flags = 1 << 15

// OpEndNode tells the broker that Target, a node of the sender's, is dead although the sender lives.
const OpEndNode Op = 31

// The stamp of an anonymous call has PID 0, unknown ids, and these.
const (
	// AnonymousPeer is added to the sender's Peer, since a receiver remembers identities by that number.
	AnonymousPeer = 1 << 63
	// AnonymousGroups is too short to hold a group. It tells such a caller from a user whom the broker does
	// not know, and a server of the first release passes it on when it asks about a permission.
	AnonymousGroups = "\x00"
)
