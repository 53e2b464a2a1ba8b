//go:build linux

package grpcbinder

import (
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/rpcbinder"
)

// This is the way that binderctl expose serves.
func TestStreamsCrossAForwarder(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		server := sys.Start("server")
		standIn := rpcbinder.Forward(sys.Service("test"))

		uncallable := NewClientConn(overRPC(t, standIn, rpcbinder.WithIncoming(0)).Root())
		check(t, errOf(call(t.Context(), uncallable, echoMethod, "")))
		wantCode(t, errOf(uncallable.NewStream(t.Context(), bidi, "/test.Service/Bidi")), codes.Unavailable, "from the server to the client")

		conn := NewClientConn(overRPC(t, standIn).Root())
		roundTrip(t, open(t.Context(), t, conn, bidi), "both ways")
		check(t, conn.Close())
		stream := open(t.Context(), t, NewClientConn(overRPC(t, standIn).Root()), download) // the server finishes it, and exits
		check(t, send(stream, "go"))
		check(t, server.Wait())
		for range farewells {
			expect(t, stream, "farewell")
		}
		equal(t, "the stream has ended well", isEOF(errOf(recv(stream))), true)
	})
}
