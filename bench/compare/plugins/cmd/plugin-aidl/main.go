// Plugin-aidl is an echo plugin with an AIDL interface.
package main

import (
	"context"

	"github.com/gobinder/gobinder/bench/internal/echoaidl"
	"github.com/gobinder/gobinder/plugin"
)

type echoer struct{}

func (echoer) Echo(_ context.Context, data []byte) ([]byte, error) { return data, nil }

func main() { plugin.Serve(echoaidl.NewEchoStub(echoer{})) }
