// A worker for the tests in shards.rs.
//
// Each call appends its start, cancellation and end to the file "journal". A cancelled call does
// not return while there is a file "slow-POD", and shard N fails while there is a file "fail-N".
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"shardring.dev/shardring"
)

var pod = os.Getenv("POD_NAME")

func exists(file string) bool {
	_, err := os.Stat(file)
	return err == nil
}

func record(event string, shard shardring.Shard) {
	journal, err := os.OpenFile("journal", os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		log.Fatal(err)
	}
	defer journal.Close()
	fmt.Fprintln(journal, event, pod, shard.Number, shard.Count, shard.Epoch)
}

func work(ctx context.Context, shard shardring.Shard) error {
	if exists(fmt.Sprint("fail-", shard.Number)) {
		return errors.New("the database is down")
	}
	record("start", shard)
	<-ctx.Done()
	record("cancel", shard)
	for exists("slow-" + pod) {
		time.Sleep(20 * time.Millisecond)
	}
	record("end", shard)
	return nil
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	err := shardring.RunShards(ctx, work, shardring.WithAgent(os.Getenv("SHARDRING_AGENT")))
	if err != nil {
		log.Fatal(err)
	}
}
