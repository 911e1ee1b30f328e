// A count for each key, over plain HTTP and over gRPC.

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"shardring.dev/e2e/traffic/counter"
)

// Counting takes so long that a key nearly always has a request in flight when it moves.
const (
	shortestWork = 100 * time.Millisecond
	longestWork  = 400 * time.Millisecond
)

type counters struct {
	journal  *journal
	stopping context.Context

	lock   sync.Mutex
	counts map[string]uint64
}

// increment goes on even if its request is cancelled, as most handlers do.
func (c *counters) increment(key string) uint64 {
	time.Sleep(shortestWork + rand.N(longestWork-shortestWork))
	c.lock.Lock()
	defer c.lock.Unlock()
	c.counts[key]++
	return c.counts[key]
}

func (c *counters) serveHTTP(response http.ResponseWriter, request *http.Request) {
	key := request.Header.Get(counter.KeyHeader)
	end := c.journal.start(request.Header.Get(counter.IDHeader), key)
	defer end()
	fmt.Fprint(response, c.increment(key))
}

func (c *counters) grpcService() *grpc.ServiceDesc {
	return &grpc.ServiceDesc{
		ServiceName: counter.Service,
		Methods:     []grpc.MethodDesc{{MethodName: counter.UnaryMethod, Handler: c.serveUnary}},
		Streams: []grpc.StreamDesc{{
			StreamName:    counter.StreamMethod,
			Handler:       c.serveStream,
			ClientStreams: true,
			ServerStreams: true,
		}},
	}
}

func (c *counters) serveUnary(_ any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
	id, key := idAndKey(ctx)
	end := c.journal.start(id, key)
	defer end()
	if err := decode(&emptypb.Empty{}); err != nil {
		return nil, err
	}
	count := wrapperspb.UInt64(c.increment(key))
	return count, grpc.SetTrailer(ctx, metadata.Pairs(counter.IDHeader, id))
}

func (c *counters) serveStream(_ any, stream grpc.ServerStream) error {
	id, key := idAndKey(stream.Context())
	end := c.journal.start(id, key)
	defer end()
	stream.SetTrailer(metadata.Pairs(counter.IDHeader, id))

	for c.stopping.Err() == nil {
		err := stream.RecvMsg(&emptypb.Empty{})
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := stream.SendMsg(wrapperspb.UInt64(c.increment(key))); err != nil {
			return err
		}
	}
	return status.Error(codes.Unavailable, "the server is stopping")
}

func idAndKey(ctx context.Context) (id, key string) {
	id = strings.Join(metadata.ValueFromIncomingContext(ctx, counter.IDHeader), ",")
	key = strings.Join(metadata.ValueFromIncomingContext(ctx, counter.KeyHeader), ",")
	return id, key
}
