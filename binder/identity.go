package binder

import (
	"context"
	"fmt"
	"os"
	"sync"

	"github.com/gobinder/gobinder/internal/engine/callctx"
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
	list, _ := os.Getgroups() // cannot fail on Linux
	groups := make([]uint32, min(len(list), wire.MaxGroups))
	for i := range groups {
		groups[i] = uint32(list[i])
	}
	return string(wire.SliceBytes(groups))
})

func identityOf(p *callctx.Peer) Identity {
	return Identity{PID: p.PID, UID: p.UID, GID: p.GID, groups: p.Groups}
}

// Caller returns who made the call that ctx belongs to, oneway or not, even after the call is over.
// Outside a call it returns this process. A call on a local object keeps the caller of its context.
func Caller(ctx context.Context) Identity {
	if caller := callctx.Caller(ctx); caller != nil {
		return identityOf(caller)
	}
	return Identity{PID: os.Getpid(), UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), groups: ownGroups()}
}

// WithoutCaller returns a context in which this process acts as itself, for calling its own objects
// with its own rights. Calls to other processes always carry this process's identity.
func WithoutCaller(ctx context.Context) context.Context { return callctx.WithoutCaller(ctx) }

// CheckPermission reports whether [Caller] holds a named permission. Outside a call from another
// process it is true: a process needs no permission from itself.
func CheckPermission(ctx context.Context, permission string) (bool, error) {
	caller := callctx.Caller(ctx)
	if caller == nil {
		return true, nil
	}
	return caller.Lifetime.Value(processKey{}).(*Process).HasPermission(ctx, identityOf(caller), permission)
}

// EnforcePermission is CheckPermission that makes a no into [ErrSecurity], for a handler to return.
func EnforcePermission(ctx context.Context, permission string) error {
	held, err := CheckPermission(ctx, permission)
	if err == nil && !held {
		who := Caller(ctx)
		return fmt.Errorf("%w: %s (pid %d) lacks the permission %q", ErrSecurity, identity.User(who.UID), who.PID, permission)
	}
	return err
}
