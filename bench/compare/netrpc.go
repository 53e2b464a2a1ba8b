package main

import (
	"net/rpc"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

var netRPC = harness.Transport{
	Name: "net-rpc", Summary: "net/rpc with gob over a Unix socket", Kind: harness.Rival,
	Prepare: func(s *harness.Setup) error {
		if s.Oneway {
			return harness.Unsupported("has no oneway calls")
		}
		return s.MakeDir()
	},
	Serve: func(env *harness.Env) error {
		server := rpc.NewServer()
		if err := server.RegisterName("Echo", rpcEcho{}); err != nil {
			return err
		}
		listener, err := listenUnix(env)
		if err == nil {
			go server.Accept(listener)
		}
		return err
	},
	Dial: func(env *harness.Env) ([]harness.Call, error) {
		conn, err := dialUnix(env)
		if err != nil {
			return nil, err
		}
		client := rpc.NewClient(conn)
		return env.EachCaller(func(int) (harness.Call, error) {
			var reply []byte // gob reuses it
			return func(request []byte, verify func([]byte) error) error {
				if err := client.Call("Echo.Call", request, &reply); err != nil {
					return err
				}
				return verify(reply)
			}, nil
		})
	},
}

type rpcEcho struct{}

func (rpcEcho) Call(request []byte, reply *[]byte) error {
	*reply = request
	return nil
}
