package binder_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// write appends values, each in the form of its type.
func write(p *parcel.Parcel, values ...any) {
	for _, value := range values {
		switch v := value.(type) {
		case bool:
			p.WriteBool(v)
		case int:
			p.WriteInt64(int64(v))
		case uint32:
			p.WriteUint32(v)
		case string:
			p.WriteString(v)
		case []byte:
			p.WriteBytes(v)
		case *os.File:
			p.WriteFile(v)
		case *blob.Blob:
			p.WriteBlob(v)
		case *binder.Object:
			binder.WriteObject(p, v)
		case binder.Weak:
			v.WriteParcel(p)
		default:
			panic(fmt.Sprintf("cannot write a %T", v))
		}
	}
}

// read undoes write.
func read[T any](p *parcel.Parcel) (value T) {
	switch v := any(&value).(type) {
	case *struct{}:
	case *bool:
		*v = p.ReadBool()
	case *int:
		*v = int(p.ReadInt64())
	case *string:
		*v = p.ReadString()
	case *[]byte:
		*v = p.ReadBytes()
	case **os.File:
		*v = p.ReadFile()
	case **blob.Blob:
		*v = p.ReadBlob()
	case **binder.Object:
		*v = binder.ReadObject(p)
	case *binder.Weak:
		v.ReadParcel(p)
	default:
		panic(fmt.Sprintf("cannot read a %T", value))
	}
	return value
}

// raw returns a parcel of exactly these bytes, which are whole words.
func raw(data []byte) *parcel.Parcel {
	p := parcel.New()
	for word := range slices.Chunk(data, 4) {
		p.WriteUint32(binary.LittleEndian.Uint32(word))
	}
	return p
}

func request(o *binder.Object, args ...any) *parcel.Parcel {
	req := o.NewRequest()
	write(req, args...)
	return req
}

// ask makes a call that has one result.
func ask[T any](ctx context.Context, o *binder.Object, code uint32, args ...any) (result T, err error) {
	reply, err := o.Transact(ctx, code, request(o, args...))
	if err != nil {
		return result, err
	}
	defer reply.Release()
	return read[T](reply), reply.Err()
}

// invoke makes a call and ignores its results.
func invoke(ctx context.Context, o *binder.Object, code uint32, args ...any) error {
	_, err := ask[struct{}](ctx, o, code, args...)
	return err
}

// pattern returns n bytes that are the same for the same seed, and in which a shift shows.
func pattern(n, seed int) []byte {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], uint64(seed))
	data := make([]byte, n)
	done, _ := rand.NewChaCha8(key).Read(data[:min(n, 65521)])
	for done < n {
		done += copy(data[done:], data[:done])
	}
	return data
}

// echo checks that data comes back from a probe unchanged.
func echo(ctx context.Context, o *binder.Object, data []byte) error {
	back, err := ask[[]byte](ctx, o, opEcho, data)
	if err == nil && !bytes.Equal(back, data) {
		return fmt.Errorf("sent %d bytes, and %d others came back", len(data), len(back))
	}
	return err
}

// callback returns a local object that runs f for any code.
func callback(f func(ctx context.Context, req, reply *parcel.Parcel) error, opts ...binder.ObjectOption) *binder.Object {
	return binder.NewObject("test.ICallback", binder.HandlerFunc(func(ctx context.Context, _ uint32, req, reply *parcel.Parcel) error {
		return f(ctx, req, reply)
	}), opts...)
}

func token(opts ...binder.ObjectOption) *binder.Object {
	return binder.NewObject("test.Token", nil, opts...)
}

// watchedToken returns a token, and a channel that yields each time it loses its last holder.
func watchedToken() (*binder.Object, chan struct{}) {
	unreferenced := make(chan struct{}, 16)
	return token(binder.OnUnreferenced(func() { unreferenced <- struct{}{} })), unreferenced
}
