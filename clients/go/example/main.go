// A worker that logs the ranges that it acquires and releases.
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"shardring.dev/shardring"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()

	// While it runs, a request handler asks worker.Owns(key).
	worker := &shardring.Worker{
		Agent: os.Getenv("SHARDRING_AGENT"),
		Acquire: func(_ context.Context, grant shardring.Grant) error {
			log.Println("acquired", grant.Range, grant.Epoch)
			return nil
		},
		Release: func(grant shardring.Grant) {
			log.Println("released", grant.Range, grant.Epoch)
		},
	}
	if err := worker.Run(ctx); err != nil {
		log.Fatal(err)
	}
}
