package session

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/engine/object"
	brokerwire "github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// This file translates the built-in calls whose layouts differ, for a peer that is not this project's.
const (
	pingCode        = brokerwire.PingCode
	dumpCode        = brokerwire.DumpCode
	extensionCode   = '_'<<24 | 'E'<<16 | 'X'<<8 | 'T'
	descriptionCode = brokerwire.DescriptionCode
)

const (
	maxDump = 64 << 20
	// dumpFor is how long a caller may take to read a dump.
	dumpFor = 10 * time.Second
)

// dumpWriters bounds the threads that callers can tie up with descriptors that they never read.
var dumpWriters = make(chan struct{}, 16)

func (s *Session) callBuiltIn(ctx context.Context, w wish, code uint32, req *parcel.Parcel) (*parcel.Parcel, error) {
	if code != descriptionCode && code != dumpCode {
		return s.call(ctx, w, code, req)
	}
	defer req.Release()
	reply := parcel.New()
	if code == descriptionCode { // Android's objects have none
		reply.WriteString8("")
		return reply, nil
	}
	req.Rewind()
	args := req.ReadStrings()
	if req.Err() != nil {
		return nil, req.Err()
	}
	text, err := s.askDump(ctx, w, args)
	if err != nil {
		return nil, err
	}
	reply.WriteBytes(text)
	return reply, nil
}

// askDump sends a pipe, and reads it until the peer has closed its end.
func (s *Session) askDump(ctx context.Context, w wish, args []string) ([]byte, error) {
	if !s.Files {
		return nil, fmt.Errorf("Android writes a dump to a descriptor: %w", errNoFiles) //nolint:staticcheck // a name
	}
	from, to, err := os.Pipe()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", binder.ErrNoResources, err)
	}
	defer from.Close()
	to.Fd() // makes it blocking, as the peer expects
	req := s.newParcel()
	req.WriteFile(to)
	req.WriteStrings(parcel.OrEmpty(args))
	_ = to.Close()

	var text []byte
	var failure error
	read := make(chan struct{})
	go func() {
		defer close(read)
		defer from.Close()
		if text, failure = io.ReadAll(io.LimitReader(from, maxDump+1)); len(text) > maxDump {
			failure = &binder.TooLargeError{Reply: true, Size: len(text), Limit: maxDump}
		}
	}()
	if err := req.Err(); err != nil {
		req.Release()
		return nil, err
	}
	reply, err := s.call(ctx, w, dumpCode, req)
	if reply.Release(); err != nil || !await(ctx, read) {
		return nil, cmp.Or(err, ctx.Err())
	}
	return text, failure
}

func serveBuiltIn(ctx context.Context, server object.Server, code uint32, req, reply *parcel.Parcel) error {
	switch code {
	case extensionCode:
		binder.WriteObject(reply, nil)
		return nil
	case dumpCode:
		return serveDump(ctx, server, req)
	}
	return server.Serve(ctx, code, req, reply)
}

func serveDump(ctx context.Context, server object.Server, req *parcel.Parcel) error {
	select {
	case dumpWriters <- struct{}{}:
	default:
		return wire.WouldBlock
	}
	file, args := req.ReadFile(), req.ReadStrings()
	// Writing and closing may both block, so a goroutine does them, whatever becomes of the handler.
	text, written := make(chan []byte, 1), make(chan error, 1)
	defer close(text)
	go func() {
		defer func() { <-dumpWriters }()
		b := <-text
		_ = file.SetWriteDeadline(time.Now().Add(dumpFor)) // a blocking descriptor has none
		_, err := file.Write(b)
		_ = file.Close()
		written <- err
	}()
	if req.Err() != nil {
		return req.Err()
	}
	ours, answer := parcel.New(), parcel.New()
	ours.WriteStrings(parcel.OrEmpty(args))
	if err := server.Serve(ctx, dumpCode, ours, answer); err != nil {
		return err
	}
	text <- answer.ReadBytes()
	ctx, cancel := context.WithTimeout(ctx, dumpFor)
	defer cancel()
	select {
	case err := <-written:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
