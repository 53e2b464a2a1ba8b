package grpcbinder

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// The calls to a server's object. Texts and messages are byte arrays. No request has an interface token,
// because two servers have the same descriptor and different methods.
//
//	connectCode   the client's session object   →  outcome, the server's session object
//	a method      head, message                 →  outcome, header, ending, message
//	  (stream)    head, session object, id      →  outcome
//
// Every reply starts with Binder's status header. It repeats a gRPC status as a service error, for
// Binder's interceptors to see. session.go has the calls between session objects.
const (
	serverDescriptor = "gobinder.grpc"

	connectCode     = binder.FirstCall
	unlistedCode    = connectCode + 1 // for a method that the server lacks, if one that it has took the code
	firstMethodCode = 16
)

// codeOf is the transaction code that a client tries first. Codes give the methods their names in
// descriptions, and so in binderctl and Binder's interceptors. A hash needs no look-up.
func codeOf(method string) uint32 {
	hash := uint32(2166136261) // FNV-1a
	for i := range len(method) {
		hash = (hash ^ uint32(method[i])) * 16777619
	}
	return firstMethodCode + hash%(binder.LastCall-firstMethodCode+1)
}

// An outcome says what a server did with a call. Only after served has anything run.
type outcome int32

const (
	served         outcome = iota
	refused                // an ending follows
	stopped                // the server takes no more calls
	moved                  // the method has another code, which follows
	needsStream            // the method is not unary
	unknownSession         // the session object is not this server's
)

func writeOutcome(reply *parcel.Parcel, o outcome, st *status.Status) {
	var failure error
	if st.Code() != codes.OK {
		failure = binder.ServiceError(int32(st.Code()), shorten(st.Message(), maxName))
	}
	binder.WriteStatus(reply, failure)
	reply.WriteInt32(int32(o))
}

func readOutcome(reply *parcel.Parcel) (outcome, error) {
	if err := binder.ReadStatus(reply); err != nil && (reply.Remaining() == 0 || !errors.Is(err, binder.ErrServiceSpecific)) {
		return 0, err
	}
	return outcome(reply.ReadInt32()), reply.Err()
}

// maxName bounds the name of a method, a codec, a compressor or an authority.
const maxName = 1024

// A head is what a call starts with.
type head struct {
	stream  bool
	timeout time.Duration // for a transport that carries no deadline; 0 is none

	subtype, compressor, authority string
	metadata                       metadata.MD
}

func (h *head) host() string { return cmp.Or(h.authority, "localhost") }

// The flags that say which parts a head has.
const (
	isStream = 1 << iota
	hasTimeout
	hasNames
	hasMetadata
	knownFlags = 1<<iota - 1
)

func (h *head) write(p *parcel.Parcel, method string) {
	flag := func(f int32, set bool) int32 {
		if set {
			return f
		}
		return 0
	}
	flags := flag(isStream, h.stream) | flag(hasTimeout, h.timeout != 0) | flag(hasMetadata, len(h.metadata) > 0) |
		flag(hasNames, len(h.subtype)+len(h.compressor)+len(h.authority) > 0)
	p.WriteInt32(flags)
	writeText(p, method)
	if flags&hasTimeout != 0 {
		p.WriteInt64(int64(h.timeout))
	}
	if flags&hasNames != 0 {
		writeText(p, h.subtype)
		writeText(p, h.compressor)
		writeText(p, h.authority)
	}
	if flags&hasMetadata != 0 {
		writeMetadata(p, h.metadata)
	}
}

// read returns a view of the method's name.
func (h *head) read(p *parcel.Parcel) (method []byte) {
	flags := p.ReadInt32()
	if flags&^knownFlags != 0 {
		p.Malformed("a gRPC call has the flags %#x, and this release knows %#x", flags, knownFlags)
	}
	h.stream, method = flags&isStream != 0, viewText(p, maxName)
	if flags&hasTimeout != 0 {
		h.timeout = time.Duration(p.ReadInt64())
	}
	if flags&hasNames != 0 {
		h.subtype, h.compressor, h.authority = readName(p), readName(p), readName(p)
	}
	if flags&hasMetadata != 0 {
		h.metadata = readMetadata(p, fromClient)
	}
	return method
}

func writeText(p *parcel.Parcel, s string) { copy(p.ReserveBytes(len(s)), s) }

func viewText(p *parcel.Parcel, limit int) []byte {
	b := p.ViewBytes()
	if len(b) > limit {
		p.Malformed("a text has %d bytes, and the limit is %d", len(b), limit)
		return nil
	}
	return b
}

func readName(p *parcel.Parcel) string {
	name := string(viewText(p, maxName))
	if err := checkName(name); err != nil {
		p.Malformed("%v", err)
	}
	return name
}

func checkName(name string) error {
	if len(name) > maxName {
		return status.Errorf(codes.Internal, "grpcbinder: a name has %d bytes, and the limit is %d", len(name), maxName)
	}
	if !printable(name) {
		return status.Errorf(codes.Internal, "grpcbinder: the name %q is not printable ASCII", name)
	}
	return nil
}

// shorten also makes s valid UTF-8, as gRPC does with a status message.
func shorten(s string, limit int) string {
	const mark = "…"
	if s = strings.ToValidUTF8(s, "\uFFFD"); len(s) > limit {
		return strings.ToValidUTF8(s[:limit-len(mark)], "") + mark
	}
	return s
}
