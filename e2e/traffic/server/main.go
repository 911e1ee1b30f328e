// The server keeps state for each key in its memory, and knows nothing of shardring. It serves plain
// HTTP, gRPC and WebSockets on one port, and logs when it starts and ends each request.
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"net/http"
	"os/signal"
	"sync"
	"syscall"

	"github.com/soheilhy/cmux"
	"google.golang.org/grpc"

	"shardring.dev/e2e/traffic/counter"
)

func main() {
	address := flag.String("listen", "", "the address to listen at")
	logPath := flag.String("log", "", "the file to append each request's start and end to")
	flag.Parse()

	stopping, cancel := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer cancel()
	journal, err := openJournal(*logPath)
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}

	counters := &counters{journal: journal, stopping: stopping, counts: map[string]uint64{}}
	rooms := &rooms{journal: journal, stopping: stopping, members: map[*member]string{}}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	routes.HandleFunc("POST "+counter.CountPath, counters.serveHTTP)
	routes.HandleFunc("GET "+counter.RoomsPath+"{key}", rooms.serve)
	httpServer := &http.Server{Handler: routes}
	grpcServer := grpc.NewServer()
	grpcServer.RegisterService(counters.grpcService(), nil)

	// Each server gets the connections in its own version of HTTP, and so runs its own transport.
	connections := cmux.New(listener)
	go grpcServer.Serve(connections.Match(cmux.HTTP2()))
	go httpServer.Serve(connections.Match(cmux.Any()))
	go connections.Serve()

	// On SIGTERM, requests are finished, and streams and WebSockets are closed properly.
	<-stopping.Done()
	var shutdowns sync.WaitGroup
	shutdowns.Go(grpcServer.GracefulStop)
	shutdowns.Go(func() { httpServer.Shutdown(context.Background()) })
	shutdowns.Wait()
	journal.waitForOpenRequests()
}
