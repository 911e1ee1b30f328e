// The load is a crowd of clients that know nothing of shardring, and never send a request again.
//
// Each key has two clients of one protocol, so that a key which is on two pods is seen there at the
// same time. Each client has a connection of its own, which it keeps alive. A stream or a WebSocket
// counts as one request. For each request, the program prints a line of this form:
//
//	ok|closed|failed START END ID KEY PORT [ERROR]
//
// The times are in microseconds, and the port is the client's end of the connection. "closed" is
// for a stream or a WebSocket that worked until the other side closed it in the proper way.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"sync"
	"time"
)

const (
	longestPause = 100 * time.Millisecond
	// A request fails if it gets no answer for this long.
	answerTimeout = 60 * time.Second

	// One of a key's two streams stays for as long as it can, and the other comes and goes.
	messagesOfResident = math.MaxInt
	messagesOfVisitor  = 4
)

var errClosedProperly = errors.New("the other side asked for a new stream")

// A client sends one request at a time.
type client interface {
	// send returns when the request has ended. A stream ends early once the load is stopping.
	send(stopping context.Context, id, key string) error
	// disconnect makes the next request use a new connection.
	disconnect()
	lastPort() int
}

func main() {
	httpAddress := flag.String("http", "", "where to send HTTP/1.1 and WebSockets")
	grpcAddress := flag.String("grpc", "", "where to send gRPC")
	keyCount := flag.Int("keys", 1, "the number of keys for each of the four protocols")
	stopFile := flag.String("stop-file", "", "stop once this file exists")
	flag.Parse()

	stopping, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for number := range *keyCount {
		for _, messages := range []int{messagesOfResident, messagesOfVisitor} {
			clients := map[string]client{
				"http":      newHTTPClient(*httpAddress),
				"unary":     &unaryClient{grpcClient{address: *grpcAddress}},
				"stream":    &streamClient{grpcClient{address: *grpcAddress}, messages},
				"websocket": &roomClient{address: *httpAddress, messages: messages},
			}
			for protocol, client := range clients {
				key := fmt.Sprintf("%s-%d", protocol, number)
				running.Go(func() { keepSending(stopping, client, key) })
			}
		}
	}

	waitForFile(*stopFile)
	stop()
	running.Wait()
}

func keepSending(stopping context.Context, client client, key string) {
	for stopping.Err() == nil {
		id := fmt.Sprintf("%016x", rand.Uint64())
		start := time.Now().UnixMicro()
		err := client.send(stopping, id, key)
		request := fmt.Sprintf("%d %d %s %s %d", start, time.Now().UnixMicro(), id, key, client.lastPort())

		switch {
		case err == nil:
			fmt.Println("ok", request)
		case errors.Is(err, errClosedProperly):
			fmt.Println("closed", request)
		default:
			fmt.Printf("failed %s %q\n", request, err)
			// Otherwise gRPC would fail the next calls without sending them, until it had backed off.
			client.disconnect()
		}
		time.Sleep(rand.N(longestPause))
	}
}

func waitForFile(path string) {
	for {
		if _, err := os.Stat(path); err == nil {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}
