// Connections that can be told apart by their ports.

package main

import (
	"context"
	"net"
	"sync/atomic"
)

const firstPort = 2000

var connectionCount atomic.Int32

// A dialer opens one client's connections. No two connections of the program have the same local
// port, and the port is known even if the connection is refused. So the test can find out which pod
// the Service chose for each.
type dialer struct {
	port atomic.Int32
}

func (d *dialer) dial(ctx context.Context, network, address string) (net.Conn, error) {
	port := firstPort + connectionCount.Add(1)
	d.port.Store(port)
	fromPort := net.Dialer{LocalAddr: &net.TCPAddr{Port: int(port)}}
	return fromPort.DialContext(ctx, network, address)
}

func (d *dialer) lastPort() int {
	return int(d.port.Load())
}
