// Package echo is the gRPC service that the plugins serve.
package echo

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// A Func makes one call.
type Func = func([]byte) ([]byte, error)

// Service is what protoc would generate for one method on BytesValue.
var Service = grpc.ServiceDesc{
	ServiceName: "bench.Echo",
	HandlerType: (*any)(nil),
	Methods: []grpc.MethodDesc{{
		MethodName: "Call",
		Handler: func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			message := new(wrapperspb.BytesValue)
			return message, decode(message)
		},
	}},
}

// Over returns a client.
func Over(conn grpc.ClientConnInterface) Func {
	return func(data []byte) ([]byte, error) {
		answer := new(wrapperspb.BytesValue)
		err := conn.Invoke(context.Background(), "/bench.Echo/Call", wrapperspb.Bytes(data), answer)
		return answer.Value, err
	}
}
