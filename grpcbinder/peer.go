package grpcbinder

import (
	"context"
	"fmt"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/gobinder/gobinder/binder"
)

// AuthInfo is the AuthInfo of the peer that peer.FromContext gives a handler.
type AuthInfo struct {
	// The security level is PrivacyAndIntegrity if the kernel has named the caller's user, and else
	// NoSecurity.
	credentials.CommonAuthInfo
	// Caller is what [binder.Caller] returns. Its UID is [binder.UnknownID] if the caller has none here.
	Caller binder.Identity
}

// AuthType returns "binder".
func (AuthInfo) AuthType() string { return network }

const network = "binder"

type address string

const unknownAddress address = "unknown"

func (address) Network() string  { return network }
func (a address) String() string { return string(a) }

func authInfo(who binder.Identity) AuthInfo {
	info := AuthInfo{Caller: who}
	if info.SecurityLevel = credentials.NoSecurity; who.UID != binder.UnknownID {
		info.SecurityLevel = credentials.PrivacyAndIntegrity
	}
	return info
}

func callerPeer(ctx context.Context) *peer.Peer {
	who, from := binder.Caller(ctx), unknownAddress
	if who.UID != binder.UnknownID {
		from = address(fmt.Sprintf("uid=%d,pid=%d", who.UID, who.PID))
	}
	return &peer.Peer{Addr: from, LocalAddr: address(serverDescriptor), AuthInfo: authInfo(who)}
}
