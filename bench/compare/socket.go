package main

import (
	"net"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/transport"
)

// The rivals' Unix sockets have the same enlarged buffers as the baselines'.

func enlarged(conn net.Conn, err error) (net.Conn, error) {
	if err != nil {
		return nil, err
	}
	return conn, conn.(*net.UnixConn).SetWriteBuffer(transport.SocketBuffer)
}

func dialUnix(env *harness.Env) (net.Conn, error) {
	return enlarged(net.Dial("unix", env.SocketPath()))
}

type enlargingListener struct{ net.Listener }

func (l enlargingListener) Accept() (net.Conn, error) { return enlarged(l.Listener.Accept()) }

func listenUnix(env *harness.Env) (net.Listener, error) {
	listener, err := net.Listen("unix", env.SocketPath())
	return enlargingListener{listener}, err
}
