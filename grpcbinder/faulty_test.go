//go:build linux

package grpcbinder

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

func sendFrame(t testing.TB, to *binder.Object, id uint64, records func(*parcel.Parcel)) {
	frame := newFrame(to, id, 0)
	records(frame)
	if err := to.Send(context.Background(), frameCode, frame); !errors.Is(err, parcel.ErrMalformed) { // as a local object says
		check(t, err)
	}
}

func words(all ...record) func(*parcel.Parcel) {
	return func(p *parcel.Parcel) {
		for _, word := range all {
			p.WriteInt32(int32(word))
		}
	}
}

func TestOneClientCannotTouchAnothersStream(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		honest := NewClientConn(publish(t, sys, service{stream: echoStream}.server().Object()))
		defer honest.Close()
		victim := open(t.Context(), t, honest, bidi)

		other := Dial(sys.Connect(), "test")
		defer other.Close()
		sameID, last := open(t.Context(), t, other, bidi).(*clientStream), open(t.Context(), t, other, bidi)
		equal(t, "id", sameID.out.id, victim.(*clientStream).out.id)
		sendFrame(t, sameID.out.to, sameID.out.id, words(cancelRecord))
		sendFrame(t, sameID.out.to, sameID.out.id, words(messageRecord, 0, abandonRecord))
		roundTrip(t, last, "after those frames")
		roundTrip(t, victim, "untouched")
	})
}

func TestAFaultyFrameEndsOnlyItsStream(t *testing.T) {
	flood := func(p *parcel.Parcel) {
		for range window/1000 + 2 {
			p.WriteInt32(int32(messageRecord))
			p.ReserveBytes(1000)
		}
	}
	everyWay(t, func(t *testing.T, start starter) {
		streams := make(chan *serverStream, 1)
		p := start(setup{service: service{stream: func(stream grpc.ServerStream) error {
			if method, _ := grpc.MethodFromServerStream(stream); strings.HasSuffix(method, "Bidi") {
				return echoStream(stream)
			}
			streams <- stream.(*serverStream)
			<-stream.Context().Done()
			return nil
		}}})
		bystander := open(t.Context(), t, p.conn, bidi)
		for want, records := range map[string]func(*parcel.Parcel){
			"the window is 524288": flood,
			"kind 99":              words(99),
			"malformed":            words(messageRecord, 400),
		} {
			for _, toServer := range []bool{true, false} {
				client := open(t.Context(), t, p.conn, download).(*clientStream)
				server := receive(t, streams)
				out := &server.out
				if toServer {
					out = &client.out
				}
				sendFrame(t, out.to, out.id, records)
				receive(t, server.call.Done())
				var err error
				for err == nil {
					_, err = client.in.next(&client.out)
				}
				wantCode(t, err, codes.Internal, want)
				roundTrip(t, bystander, "fine")
			}
		}
	})
}

func TestAStreamThatWasAbandonedNeverOpens(t *testing.T) {
	server := service{stream: echoStream}.server()
	conn := NewClientConn(server.Object())
	defer conn.Close()
	first := open(t.Context(), t, conn, bidi).(*clientStream)
	sendFrame(t, first.out.to, first.out.id+1, words(abandonRecord))
	wantCode(t, eachKind["stream"](t.Context(), conn), codes.Canceled)
	equal(t, "streams", server.active.Load(), 1)

	for id := range uint64(2 * maxAbandoned) {
		sendFrame(t, first.out.to, 100+id, words(abandonRecord))
	}
	equal(t, "remembered", len(first.out.to.Handler().(*session).abandoned), maxAbandoned)
}

func TestASessionServesOnlyItsOwnServer(t *testing.T) {
	a, b := NewClientConn(service{stream: echoStream}.server().Object()), NewClientConn(service{stream: echoStream}.server().Object())
	defer a.Close()
	defer b.Close()
	foreign := open(t.Context(), t, a, bidi).(*clientStream).link
	b.target.Load().link.Store(foreign)
	stream := open(t.Context(), t, b, bidi)
	roundTrip(t, stream, "in a new session")
	equal(t, "the other server's session was used", stream.(*clientStream).link == foreign, false)
}

// Binder's interceptors name a call by its code, so no method may run under another's.
func TestEachMethodHasItsOwnCode(t *testing.T) {
	var twins []string
	for seen, i := map[uint32]string{}, 0; twins == nil; i++ {
		name := fmt.Sprint("M", i)
		if code := codeOf("/s/" + name); seen[code] != "" {
			twins = []string{seen[code], name}
		} else {
			seen[code] = name
		}
	}
	server, desc := NewServer(), &grpc.ServiceDesc{ServiceName: "s"}
	for _, name := range twins {
		desc.Methods = append(desc.Methods, unaryDesc(name, func(context.Context, string) (string, error) { return name, nil }))
	}
	server.RegisterService(desc, nil)
	description, err := server.Object().Description(t.Context())
	check(t, err)
	described, err := schema.Parse(description)
	check(t, err)
	names := map[uint32]string{}
	for _, m := range described.Methods {
		names[m.Code] = m.Name
	}
	var last uint32
	conn := NewClientConn(binder.NewObject("spy", binder.HandlerFunc(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
		last = code
		return server.serve(ctx, code, req, reply)
	})))
	for _, name := range twins {
		got, err := call(t.Context(), conn, "/s/"+name, "")
		check(t, err)
		equal(t, "the method that ran", got, name)
		equal(t, "the name of its code", names[last], "s/"+name)
	}
}

func fill(p *parcel.Parcel, data []byte) {
	for ; len(data) >= 4; data = data[4:] {
		p.WriteUint32(uint32(data[0]) | uint32(data[1])<<8 | uint32(data[2])<<16 | uint32(data[3])<<24)
	}
}

// FuzzPeer gives the same bytes to a server as a call, to a client as a reply, and to both ends of a stream
// as a frame. None may panic, hang or leave a call behind.
func FuzzPeer(f *testing.F) {
	entries := map[string][]string{"k": {"v"}}
	for _, seed := range []func(*parcel.Parcel){
		func(p *parcel.Parcel) {
			(&head{timeout: 1 << 40, compressor: "gzip", metadata: entries}).write(p, echoMethod)
			p.WriteBytes([]byte("\n\x01x"))
		},
		func(p *parcel.Parcel) {
			writeOutcome(p, served, nil)
			writeMetadata(p, entries)
			ending{statusOf(errStopped), entries}.write(p)
		},
		words(headerRecord, 0, messageRecord, 0, voidRecord, messageRecord, 0, creditRecord, 9, endRecord, 0, 0),
		words(messageRecord, 0, closeRecord, cancelRecord),
	} {
		p := parcel.New()
		seed(p)
		f.Add(p.Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		server := service{unary: echo, stream: echoStream}.server()
		req := parcel.New()
		fill(req, data)
		reply, _ := server.Object().Transact(t.Context(), codeOf(echoMethod), req)
		reply.Release()

		liar := NewClientConn(binder.NewObject("liar", binder.HandlerFunc(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
			fill(reply, data)
			return nil
		})))
		if _, err := call(t.Context(), liar, echoMethod, ""); err != nil {
			equal(t, "the error is a status", strings.HasPrefix(err.Error(), "rpc error"), true)
		}

		conn := NewClientConn(server.Object())
		stream := open(t.Context(), t, conn, bidi).(*clientStream)
		for _, to := range []*binder.Object{stream.out.to, stream.link.object} {
			frame := newFrame(to, stream.out.id, 0)
			fill(frame, data)
			_ = to.Send(t.Context(), frameCode, frame)
		}
		_ = conn.Close()
		server.Stop()
		eventually(t, "the server has no call left", func() bool { return server.active.Load() == 0 })
	})
}
