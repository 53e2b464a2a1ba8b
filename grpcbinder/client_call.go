package grpcbinder

import (
	"cmp"
	"context"
	"reflect"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
)

// A clientCall is one call with its options, and its context.
type clientCall struct {
	callContext
	conn   *ClientConn // nil after release
	server string      // its name
	method string
	opts   []grpc.CallOption

	head         head
	format       format
	waitForReady bool
	credentials  credentials.PerRPCCredentials

	// What the server has sent.
	header, trailer metadata.MD
	hasHeader       bool
}

// newCall returns a call even with an error. It must be released. desc is nil for a unary call.
func (c *ClientConn) newCall(ctx context.Context, method string, desc *grpc.StreamDesc, opts []grpc.CallOption) (*clientCall, error) {
	call := &clientCall{conn: c, server: c.name, method: method, opts: opts, format: c.format}
	call.Context, call.owner = ctx, c.ctx
	if err := call.applyOptions(desc != nil && c.options.stream != nil || desc == nil && c.options.unary != nil); err != nil {
		return call, err
	}
	if len(method) > maxName {
		return call, checkName(method)
	}
	if c.options.stats != nil {
		call.startReport(c.options.stats, desc != nil && desc.ClientStreams, desc != nil && desc.ServerStreams)
	}
	if md, ok := metadata.FromOutgoingContext(call.Context); ok {
		call.head.metadata = md
		return call, checkMetadata(md, fromClient)
	}
	return call, nil
}

// release also lets go of the connection. Binder keeps the last context that it waited under, which
// would keep a dropped connection's objects from the collector.
func (c *clientCall) release() {
	c.callContext.release()
	c.conn = nil
}

func (c *clientCall) applyOptions(intercepted bool) error {
	var forced codec
	var forcedName string
	for _, opt := range c.opts {
		switch o := opt.(type) {
		case grpc.StaticMethodCallOption, grpc.EmptyCallOption: // ask for nothing
		case grpc.HeaderCallOption, grpc.TrailerCallOption, grpc.PeerCallOption, grpc.OnFinishCallOption: // at the end
		case grpc.MaxRetryRPCBufferSizeCallOption: // no call is repeated, so nothing is kept
		case grpc.FailFastCallOption:
			c.waitForReady = !o.FailFast
		case grpc.MaxRecvMsgSizeCallOption:
			c.format.maxRecv = o.MaxRecvMsgSize
		case grpc.MaxSendMsgSizeCallOption:
			c.format.maxSend = o.MaxSendMsgSize
		case grpc.PerRPCCredsCallOption:
			c.credentials = o.Creds
		case grpc.AuthorityOverrideCallOption:
			c.head.authority = o.Authority
		case grpc.CompressorCallOption:
			c.head.compressor = o.CompressorType
		case grpc.ContentSubtypeCallOption:
			c.head.subtype = o.ContentSubtype
		case grpc.ForceCodecV2CallOption:
			forced, forcedName = o.CodecV2, o.CodecV2.Name()
		case grpc.ForceCodecCallOption:
			forced, forcedName = oldCodec{o.Codec}, o.Codec.Name()
		case grpc.CustomCodecCallOption:
			forced, forcedName = oldCodec{o.Codec}, ""
		default:
			if !intercepted || !forInterceptors(opt) {
				return status.Errorf(codes.Unimplemented, "grpcbinder: the call option %T is not supported", opt)
			}
		}
	}
	if forced == nil && c.head.subtype != "" {
		if forced = registeredCodec(c.head.subtype); forced == nil {
			return status.Errorf(codes.Internal, "grpcbinder: no codec registered for content-subtype %q", c.head.subtype)
		}
	}
	if forced != nil {
		c.format.use(forced)
		c.head.subtype = cmp.Or(c.head.subtype, strings.ToLower(forcedName))
	}
	if !c.format.compressWith(c.head.compressor) {
		return status.Errorf(codes.Internal, "grpcbinder: the compressor %q is not installed", c.head.compressor)
	}
	return cmp.Or(checkName(c.head.subtype), checkName(c.head.authority))
}

// forInterceptors reports whether an option is of the kind that libraries define for their interceptors to
// read, and that means nothing to a transport.
func forInterceptors(opt grpc.CallOption) bool {
	v := reflect.Indirect(reflect.ValueOf(opt))
	if v.Kind() != reflect.Struct {
		return false
	}
	field, ok := v.Type().FieldByName("EmptyCallOption")
	return ok && field.Anonymous
}

// authorize returns the call's head for object, with what its credentials add.
func (c *clientCall) authorize(object *binder.Object) (*head, error) {
	if c.credentials == nil {
		return &c.head, nil
	}
	info := serverInfo(object)
	if info.SecurityLevel == credentials.NoSecurity && c.credentials.RequireTransportSecurity() {
		return nil, status.Error(codes.Unauthenticated,
			"grpcbinder: the credentials need a secure transport, and the object's session has neither TLS nor a Unix socket")
	}
	uri := "https://" + c.head.host() + c.method[:max(strings.LastIndexByte(c.method, '/'), 0)]
	entries, err := c.credentials.GetRequestMetadata(
		credentials.NewContextWithRequestInfo(c, credentials.RequestInfo{Method: c.method, AuthInfo: info}), uri)
	if err != nil {
		if _, ok := status.FromError(err); !ok {
			err = status.Errorf(codes.Internal, "grpcbinder: per-RPC credentials failed: %v", err)
		}
		return nil, err
	}
	h := c.head
	h.metadata = metadata.Join(metadata.New(entries), h.metadata)
	return &h, checkMetadata(h.metadata, fromClient)
}

// explain tells a call that Close has cancelled from one that its caller has.
func (c *clientCall) explain(err error) error {
	if err != nil && status.Code(err) == codes.Canceled && c.owner.Err() != nil && c.Context.Err() == nil {
		return errClosing
	}
	return err
}

func (c *clientCall) receivedHeader() metadata.MD {
	if !c.hasHeader {
		return nil
	}
	return withContentType(c.header.Copy(), c.head.subtype)
}

func (c *clientCall) peer() *peer.Peer { return &peer.Peer{Addr: address(c.server)} }

// deliver fills in what the options point to.
func (c *clientCall) deliver() {
	for _, opt := range c.opts {
		switch o := opt.(type) {
		case grpc.HeaderCallOption:
			*o.HeaderAddr = c.receivedHeader()
		case grpc.TrailerCallOption:
			*o.TrailerAddr = c.trailer.Copy()
		case grpc.PeerCallOption:
			*o.PeerAddr = *c.peer()
		}
	}
}

func (c *clientCall) notify(err error) {
	if c.format.stats != nil {
		c.format.stats.end(c.trailer, err)
	}
	for _, opt := range c.opts {
		if o, ok := opt.(grpc.OnFinishCallOption); ok {
			o.OnFinish(err)
		}
	}
}
