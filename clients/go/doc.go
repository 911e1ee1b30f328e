// Package shardring lets a Go program take part in a shardring ring.
//
// shardring is a Kubernetes operator that divides keys among pods. Each key hashes to a position,
// and the operator gives each pod some ranges of positions. It moves ranges when pods come and go,
// and publishes the owner of every range in a document called the assignment.
//
// A pod that does work runs "shardring agent" as a sidecar. The agent talks to Kubernetes, and this
// package talks to the agent.
//
// # Working by shard number
//
// If your work comes in numbered partitions, give [RunShards] one function. It is called in a
// goroutine for each shard that the pod owns, and must return when its context ends:
//
//	err := shardring.RunShards(ctx, func(ctx context.Context, shard shardring.Shard) error {
//		return consume(ctx, shard.Number, shard.Count, shard.Epoch)
//	})
//
// # Owning keys
//
// A program that manages ranges of keys itself uses a [Worker], which calls your functions when the
// pod gains or loses a range:
//
//	worker := &shardring.Worker{
//		Acquire: func(ctx context.Context, grant shardring.Grant) error {
//			return startWork(ctx, grant.Range)
//		},
//		Release: func(grant shardring.Grant) {
//			stopWorkAndWait(grant.Range)
//		},
//	}
//	err := worker.Run(ctx) // Run returns after ctx has ended and every range is released.
//
// A range can move at any time, so check the key before each piece of work:
//
//	epoch, ok := worker.Owns(key)
//	if !ok {
//		return errNotMine
//	}
//	return store.Write(key, value, epoch)
//
// The epoch is a number that rises whenever the key changes owner. Storage that refuses a write
// with a lower epoch than it has seen is safe from a previous owner that was paused.
//
// What a move promises depends on the ring's handoff mode. Under Exclusive handoff, the next owner
// starts only after Release has returned, or after this pod has lost its Lease. Under Immediate
// handoff, the next owner starts at once, so two pods may briefly work on the same key.
//
// # Finding a key's owner
//
// A program that only sends requests to owners needs no agent. It reads assignment.json from the
// ring's ConfigMap, again whenever that changes, and looks keys up:
//
//	assignment, err := shardring.ParseAssignment(text)
//	if err != nil {
//		return err
//	}
//	if owner := assignment.Lookup(key).Owner; owner != nil {
//		send(owner.Address, key)
//	}
//
// The package logs through [log/slog].
package shardring

// The files of this package, each of which uses only those above it:
//
//	clock_*.go       a clock that goes on through a suspend
//	ranges.go        hashes, ranges and grants
//	grants.go        sorted lists of grants, and arithmetic on them
//	assignment.go    reading an assignment, and looking keys up
//	answer.go        what the agent says about this pod
//	agent.go         HTTP requests to the agent
//	progress.go      how far the callbacks have got, shared between the goroutines
//	wait.go          waking, sleeping, and waiting for goroutines
//	warmer.go        the goroutines that call Warm
//	poller.go        the goroutine that asks the agent, which keeps the Lease
//	acknowledger.go  the goroutine that posts "acquired", "released" and "warm"
//	session.go       one stay in the ring, and the loop that calls Acquire and Release
//	worker.go        the public Worker
//	shards.go        the public Shard, and which whole shards a list of grants has
//	failures.go      the back-off of the shards that fail, and the message about them
//	calls.go         which calls of a shard's function are running, and which may start
//	reporter.go      the goroutine that posts "trouble"
//	run_shards.go    the public RunShards, and the loop that starts those calls
