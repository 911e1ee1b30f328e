// The clients of gRPC's unary calls and streams.

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"shardring.dev/e2e/traffic/counter"
)

const methodPrefix = "/" + counter.Service + "/"

type grpcClient struct {
	dialer
	address  string
	channel  *grpc.ClientConn
	trailers trailerWatch
}

// connect makes the channel if there is none. Even with retries off, grpc-go moves a call to a new
// connection if a GOAWAY says that the server has not seen it, as HTTP/2 intends.
func (c *grpcClient) connect() (err error) {
	if c.channel != nil {
		return nil
	}
	c.channel, err = grpc.NewClient("passthrough:///"+c.address,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDisableRetry(),
		grpc.WithStatsHandler(&c.trailers),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			return c.dial(ctx, "tcp", address)
		}),
	)
	return err
}

func (c *grpcClient) disconnect() {
	if c.channel != nil {
		c.channel.Close()
		c.channel = nil
	}
}

type unaryClient struct {
	grpcClient
}

func (c *unaryClient) send(_ context.Context, id, key string) error {
	if err := c.connect(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(callContext(id, key), answerTimeout)
	defer cancel()

	var trailer metadata.MD
	method := methodPrefix + counter.UnaryMethod
	err := c.channel.Invoke(ctx, method, &emptypb.Empty{}, &wrapperspb.UInt64Value{}, grpc.Trailer(&trailer))
	if err != nil {
		return err
	}
	return checkTrailer(trailer, id)
}

type streamClient struct {
	grpcClient
	messages int
}

func (c *streamClient) send(stopping context.Context, id, key string) error {
	if err := c.connect(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(callContext(id, key))
	defer cancel()
	silence := time.AfterFunc(answerTimeout, cancel)
	defer silence.Stop()

	c.trailers.haveCome.Store(false)
	bothWays := &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}
	stream, err := c.channel.NewStream(ctx, bothWays, methodPrefix+counter.StreamMethod)
	if err != nil {
		return err
	}
	answers := 0
	for answers < c.messages && stopping.Err() == nil {
		// If sending fails, it is receiving that says why.
		stream.SendMsg(&emptypb.Empty{})
		if err := stream.RecvMsg(&wrapperspb.UInt64Value{}); err != nil {
			return c.judgeEarlyEnd(err, answers)
		}
		answers++
		silence.Reset(answerTimeout)
	}

	stream.CloseSend()
	if err := stream.RecvMsg(&wrapperspb.UInt64Value{}); !errors.Is(err, io.EOF) {
		return c.judgeEarlyEnd(fmt.Errorf("after the last message: %w", err), answers)
	}
	return checkTrailer(stream.Trailer(), id)
}

// judgeEarlyEnd accepts only the status UNAVAILABLE, in trailers, on a stream that has worked.
func (c *streamClient) judgeEarlyEnd(err error, answers int) error {
	if answers > 0 && status.Code(err) == codes.Unavailable && c.trailers.haveCome.Load() {
		return errClosedProperly
	}
	return err
}

func callContext(id, key string) context.Context {
	pairs := metadata.Pairs(counter.IDHeader, id, counter.KeyHeader, key)
	return metadata.NewOutgoingContext(context.Background(), pairs)
}

func checkTrailer(trailer metadata.MD, id string) error {
	if !slices.Equal(trailer.Get(counter.IDHeader), []string{id}) {
		return fmt.Errorf("the request's ID is not in the trailers %v", trailer)
	}
	return nil
}

// A trailerWatch notes that trailers have come. The status does not show that, because grpc-go also
// reports a broken connection as UNAVAILABLE.
type trailerWatch struct {
	haveCome atomic.Bool
}

func (w *trailerWatch) HandleRPC(_ context.Context, event stats.RPCStats) {
	if _, isTrailer := event.(*stats.InTrailer); isTrailer {
		w.haveCome.Store(true)
	}
}

func (*trailerWatch) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
func (*trailerWatch) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (*trailerWatch) HandleConn(context.Context, stats.ConnStats)                       {}
