// Plugin-grpc is an echo plugin with a gRPC service.
package main

import (
	"github.com/gobinder/gobinder/bench/compare/plugins/internal/echo"
	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/plugin"
)

func main() {
	server := grpcbinder.NewServer()
	server.RegisterService(&echo.Service, struct{}{})
	plugin.Serve(server.Object())
}
