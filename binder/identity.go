package binder

import (
	"context"
	"fmt"
	"os"
	"sync"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/session"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// UnknownID is the UID or GID of a process whose own the broker cannot tell, because its user namespace
// does not map it. It may stand for anyone, so two processes that have it are not the same user.
const UnknownID uint32 = identity.Unknown

// Identity is who a process was when it connected, as the kernel told the broker, in the broker's
// namespaces. Identities can be compared with ==.
type Identity struct {
	// PID is information, never a key: it can be reused, and is 0 outside the broker's PID namespace.
	PID int
	// UID and GID may be [UnknownID].
	UID, GID uint32

	groups string // packed, so that it is comparable and cannot be changed
}

// Groups returns the supplementary groups, up to 256 of them. Unknown ones are left out.
func (id Identity) Groups() []uint32 { return wire.DecodeSlice[uint32](nil, []byte(id.groups)) }

// Anonymous reports whether id stands for no process of this system: the call has come over RPC Binder, or
// through a forwarder. Its PID is 0, its ids are [UnknownID], and it has no groups. Unlike an unknown user,
// it matches no rule and holds no permission, not even one that everyone is given.
func (id Identity) Anonymous() bool { return id.groups == wire.AnonymousGroups }

// WriteParcel implements parcel.Parcelable.
func (id *Identity) WriteParcel(p *parcel.Parcel) {
	p.WriteInt32(int32(id.PID))
	p.WriteUint32(id.UID)
	p.WriteUint32(id.GID)
	p.WriteBytes([]byte(id.groups))
}

// ReadParcel implements parcel.Parcelable. An identity from a parcel is only its sender's word;
// [Caller] gives the kernel's.
func (id *Identity) ReadParcel(p *parcel.Parcel) {
	*id = Identity{PID: int(p.ReadInt32()), UID: p.ReadUint32(), GID: p.ReadUint32(), groups: string(p.ReadBytes())}
}

var ownGroups = sync.OnceValue(func() string {
	groups := identity.Own().Groups
	return string(wire.SliceBytes(groups[:min(len(groups), wire.MaxGroups)]))
})

func identityOfSelf(s session.Self) Identity {
	return Identity{PID: s.PID, UID: s.UID, GID: s.GID, groups: s.Groups}
}

// Identity returns who this process is to its broker, and so to those whom it calls. In a container that
// can differ from what [os.Geteuid] and [os.Getpid] say. It holds at most 128 groups.
func (p *Process) Identity() Identity { return identityOfSelf(p.engine.Session().Self()) }

func identityOf(p *callctx.Peer) Identity {
	return Identity{PID: p.PID, UID: p.UID, GID: p.GID, groups: p.Groups}
}

// Caller returns who made the call that ctx belongs to, oneway or not, even after the call is over.
// A call on a local object keeps the caller of its context.
//
// Outside a call it returns this process, as [Process.Identity] does once there is a connection. With
// several brokers that number this process differently, its ids are [UnknownID].
//
// The ids are the broker's, and in a container [os.Geteuid] may mean another user by the same number.
// Use [SameUser] for that comparison.
func Caller(ctx context.Context) Identity {
	if caller := callctx.Caller(ctx); caller != nil {
		return identityOf(caller)
	}
	if alias := session.Alias(); alias != nil {
		return identityOfSelf(*alias)
	}
	return Identity{PID: os.Getpid(), UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), groups: ownGroups()}
}

// SameUser reports whether [Caller] is known to be of the user that this process was when it connected,
// whatever namespaces the two are in. Outside a call from another process it is true.
func SameUser(ctx context.Context) bool {
	caller := callctx.Caller(ctx)
	return caller == nil || caller.SameUser
}

// WithoutCaller returns a context in which this process acts as itself, for calling its own objects
// with its own rights. Calls to other processes carry this process's identity either way.
func WithoutCaller(ctx context.Context) context.Context { return callctx.WithoutCaller(ctx) }

// CheckPermission reports whether [Caller] holds a named permission. Outside a call from another
// process it is true: a process needs no permission from itself.
func CheckPermission(ctx context.Context, permission string) (bool, error) {
	caller := callctx.Caller(ctx)
	if caller == nil {
		return true, nil
	}
	if identityOf(caller).Anonymous() { // and may have come to no Process
		return false, nil
	}
	return caller.Lifetime.Value(processKey{}).(*Process).HasPermission(ctx, identityOf(caller), permission)
}

// EnforcePermission is CheckPermission that makes a no into [ErrSecurity], for a handler to return.
func EnforcePermission(ctx context.Context, permission string) error {
	held, err := CheckPermission(ctx, permission)
	if err == nil && !held {
		who := Caller(ctx)
		if who.Anonymous() {
			return fmt.Errorf("%w: an anonymous caller lacks the permission %q", ErrSecurity, permission)
		}
		return fmt.Errorf("%w: %s (pid %d) lacks the permission %q", ErrSecurity, identity.User(who.UID), who.PID, permission)
	}
	return err
}
