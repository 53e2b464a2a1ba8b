package grpcbinder

import (
	"bytes"
	"errors"
	"io"
	"math"
	"reflect"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	grpcproto "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/gobinder/gobinder/parcel"
)

// gRPC's own defaults.
const (
	defaultMaxRecv = 4 << 20
	defaultMaxSend = math.MaxInt32
)

// A codec is gRPC's encoding.CodecV2 without the name.
type codec interface {
	Marshal(v any) (mem.BufferSlice, error)
	Unmarshal(data mem.BufferSlice, v any) error
}

// An oldCodec adapts the two earlier kinds.
type oldCodec struct {
	codec interface {
		Marshal(v any) ([]byte, error)
		Unmarshal(data []byte, v any) error
	}
}

func (c oldCodec) Marshal(v any) (mem.BufferSlice, error) {
	b, err := c.codec.Marshal(v)
	return mem.BufferSlice{mem.SliceBuffer(b)}, err
}

func (c oldCodec) Unmarshal(data mem.BufferSlice, v any) error {
	return c.codec.Unmarshal(data.Materialize(), v)
}

// registeredCodec returns nil if there is none.
func registeredCodec(subtype string) codec {
	if c := encoding.GetCodec(subtype); c != nil {
		return oldCodec{c}
	}
	return encoding.GetCodecV2(subtype)
}

// A format is how one call's messages become bytes and back.
type format struct {
	codec codec
	// direct is set while codec is gRPC's own for protobuf, whose work can be done in the parcel.
	direct           bool
	compressor       encoding.Compressor // or nil
	maxSend, maxRecv int
	stats            *reporter // or nil
}

func defaultFormat() format {
	f := format{maxSend: defaultMaxSend, maxRecv: defaultMaxRecv}
	f.use(registeredCodec(grpcproto.Name)) // which a program may have replaced
	return f
}

func (f *format) use(c codec) {
	t := reflect.TypeOf(c)
	f.codec, f.direct = c, t.Kind() == reflect.Pointer && t.Elem().PkgPath() == "google.golang.org/grpc/encoding/proto"
}

// compressWith reports whether the compressor is installed.
func (f *format) compressWith(name string) bool {
	if name == "" || name == encoding.Identity {
		return true
	}
	f.compressor = encoding.GetCompressor(name)
	return f.compressor != nil
}

// A payload is a message whose size is known. It is either still a message, or bytes already.
type payload struct {
	size      int
	plainSize int // before compression
	message   proto.Message
	bytes     mem.BufferSlice
}

// prepare fills in out, which must be freed unless it fails. Returning a payload would slow a stream.
func (f *format) prepare(out *payload, m any) (err error) {
	if message, ok := m.(proto.Message); ok && f.direct && f.compressor == nil {
		size := proto.Size(message)
		out.size, out.plainSize, out.message = size, size, message
	} else if m != nil {
		if out.bytes, err = f.codec.Marshal(m); err != nil {
			return marshalError(err)
		}
		if out.plainSize = out.bytes.Len(); f.compressor != nil && out.plainSize > 0 {
			if out.bytes, err = f.compress(out.bytes); err != nil {
				return status.Errorf(codes.Internal, "grpcbinder: error while compressing: %v", err)
			}
		}
		out.size = out.bytes.Len()
	}
	if out.size > f.maxSend {
		out.free()
		return status.Errorf(codes.ResourceExhausted, "grpcbinder: trying to send message larger than max (%d vs. %d)", out.size, f.maxSend)
	}
	return nil
}

// sent takes note of m, which has left as p.
func (f *format) sent(m any, p *payload) {
	if f.stats != nil {
		f.stats.sent(m, p)
	}
}

func (m *payload) free() { m.bytes.Free() }

func marshalError(err error) error {
	return status.Errorf(codes.Internal, "grpcbinder: error while marshaling: %v", err)
}

// writeTo marshals into the parcel's own memory.
func (m *payload) writeTo(p *parcel.Parcel) error {
	room := p.ReserveBytes(m.size)
	if err := p.Err(); err != nil {
		return fromBinder(err)
	}
	if m.message == nil {
		m.bytes.CopyTo(room)
		return nil
	}
	b, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(room[:0], m.message)
	switch {
	case err != nil:
		return marshalError(err)
	case len(b) != len(room):
		return marshalError(errors.New("the message changed while it was sent"))
	case len(b) > 0 && &b[0] != &room[0]:
		copy(room, b)
	}
	return nil
}

func (f *format) compress(in mem.BufferSlice) (mem.BufferSlice, error) {
	defer in.Free()
	var out bytes.Buffer
	w, err := f.compressor.Compress(&out)
	if err != nil {
		return nil, err
	}
	for _, b := range in {
		if _, err := w.Write(b.ReadOnlyData()); err != nil {
			return nil, err
		}
	}
	err = w.Close()
	return mem.BufferSlice{mem.SliceBuffer(out.Bytes())}, err
}

func (f *format) decompress(data []byte) ([]byte, error) {
	r, err := f.compressor.Decompress(bytes.NewReader(data))
	if err == nil {
		if closer, ok := r.(io.Closer); ok {
			defer closer.Close()
		}
		data, err = io.ReadAll(io.LimitReader(r, int64(min(f.maxRecv, math.MaxInt32))+1))
	}
	if err != nil {
		return nil, status.Errorf(codes.Internal, "grpcbinder: failed to decompress the message: %v", err)
	}
	if len(data) > f.maxRecv {
		return nil, status.Errorf(codes.ResourceExhausted, "grpcbinder: received message after decompression larger than max %d", f.maxRecv)
	}
	return data, nil
}

func tooLarge(size, limit int) error {
	return status.Errorf(codes.ResourceExhausted, "grpcbinder: received message larger than max (%d vs. %d)", size, limit)
}

// read decodes the message that p ends with.
func (f *format) read(p *parcel.Parcel, m any) error {
	if p.Remaining()-8 > f.maxRecv { // before the view, which may be a copy
		return tooLarge(int(p.ReadInt32()), f.maxRecv)
	}
	data := p.ViewBytes()
	if err := p.Err(); err != nil {
		return fromBinder(err)
	}
	if len(data) > f.maxRecv {
		return tooLarge(len(data), f.maxRecv)
	}
	return f.decode(data, m)
}

// decode keeps no reference to data. Protobuf copies what it keeps, but another codec, or an old message
// that unmarshals itself, might not, and so gets bytes of its own.
func (f *format) decode(data []byte, m any) (err error) {
	size, compressed := len(data), f.compressor != nil && len(data) > 0
	if compressed {
		if data, err = f.decompress(data); err != nil {
			return err
		}
	}
	if len(data) >= largeMessage {
		headroom.note(len(data))
	}
	if message, ok := m.(proto.Message); ok && f.direct {
		err = proto.Unmarshal(data, message)
	} else {
		if !compressed {
			data = bytes.Clone(data)
		}
		err = f.codec.Unmarshal(mem.BufferSlice{mem.SliceBuffer(data)}, m)
	}
	if err != nil {
		return status.Errorf(codes.Internal, "grpcbinder: failed to unmarshal the received message: %v", err)
	}
	if f.stats != nil {
		f.stats.received(m, len(data), size)
	}
	return nil
}
