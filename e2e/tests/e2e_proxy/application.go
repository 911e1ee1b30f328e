// A server that follows its ranges slowly, like application.py. It fails any request that is not
// wholly between the end of its key's Acquire and the beginning of its Release.
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync"
	"time"

	"shardring.dev/shardring"
)

const (
	requestTime  = 20 * time.Millisecond
	callbackTime = 300 * time.Millisecond
)

var (
	worker = &shardring.Worker{Agent: os.Getenv("SHARDRING_AGENT")}
	// isAcquired maps shard numbers to booleans.
	isAcquired sync.Map
)

func setAcquired(grant shardring.Grant, value bool) {
	first, last := grant.Shards(worker.Shards())
	for shard := first; shard <= last; shard++ {
		isAcquired.Store(shard, value)
	}
}

func hasState(request *http.Request) bool {
	shard, err := strconv.Atoi(request.Header.Get("Shardring-Shard"))
	value, _ := isAcquired.Load(shard)
	return err == nil && value == true
}

func serve(response http.ResponseWriter, request *http.Request) {
	hadState := hasState(request)
	time.Sleep(requestTime)
	if !hadState || !hasState(request) {
		response.WriteHeader(http.StatusInternalServerError)
	}
	fmt.Fprint(response, os.Getenv("POD"), " ", request.Header.Get("Shardring-Epoch"))
}

func main() {
	worker.Acquire = func(_ context.Context, grant shardring.Grant) error {
		time.Sleep(callbackTime)
		setAcquired(grant, true)
		return nil
	}
	worker.Release = func(grant shardring.Grant) {
		setAcquired(grant, false)
		time.Sleep(callbackTime)
	}
	listener, err := net.Listen("tcp", os.Getenv("ADDRESS"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening")
	go http.Serve(listener, http.HandlerFunc(serve))
	log.Fatal(worker.Run(context.Background()))
}
