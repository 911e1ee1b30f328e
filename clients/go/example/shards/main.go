// This example is a worker with one goroutine for each shard. It needs "shardring agent" running in
// the same pod.
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"shardring.dev/shardring"
)

func work(ctx context.Context, shard shardring.Shard) error {
	for {
		log.Printf("working on shard %d of %d, epoch %d", shard.Number, shard.Count, shard.Epoch)
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return nil
		}
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	agent := shardring.WithAgent(os.Getenv("SHARDRING_AGENT"))
	if err := shardring.RunShards(ctx, work, agent); err != nil {
		log.Fatal(err)
	}
}
