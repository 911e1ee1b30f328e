package shardring

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const defaultAgentAddress = "127.0.0.1:7420"

// Worker calls the application as its pod gains and loses ranges. It learns of them from the
// shardring agent, which runs in the same pod. Set the fields, and then call [Worker.Run].
//
// Every callback is optional. Acquire and Release run one at a time, on the goroutine that called
// Run. A slow call delays the calls after it, but not the renewal of the Lease or [Worker.Owns].
// If either panics, Run releases the other ranges and stops renewing the Lease before it lets the
// panic go on.
type Worker struct {
	// Agent is the address that the agent listens on. The default is 127.0.0.1:7420.
	Agent string

	// Acquire starts work on a range. If it returns an error, it is called again.
	Acquire func(context.Context, Grant) error

	// Release stops work on a range, which may be only some of a range that was acquired. It must
	// wait for the work in progress, because the range goes to another pod when it returns. The
	// move waits for at most the ring's releaseTimeoutSeconds.
	Release func(Grant)

	// Warm prepares for a range that is on its way to this pod, for example by filling a cache.
	// It is used only if the ring sets warmupSeconds. It is called once for each range, in a new
	// goroutine, and the move goes ahead when it returns or panics. Its context ends when the
	// range arrives or the move is called off. Acquire does not wait for it.
	Warm func(context.Context, Range)

	// StallTimeout is how long Acquire may hang, or keep failing, before the pod leaves the ring
	// so that other pods get its ranges. The pod joins again when the hung call returns, or, after
	// failures, when a fifth of this time has passed. It applies only under Exclusive handoff.
	// The default is five minutes.
	StallTimeout time.Duration

	// session is nil until Run is called.
	session atomic.Pointer[session]
	// lastWarnings is shared by all of the Worker's requests, so that a warning is logged once.
	lastWarnings sync.Map
}

// Owns reports whether this pod may work on a key at this instant. If so, it also returns the
// epoch, which should be stored with any write. Any goroutine may call it.
func (w *Worker) Owns(key string) (epoch uint64, ok bool) {
	current := w.session.Load()
	if current == nil {
		return 0, false
	}
	latest := current.progress.latestAnswer()
	position := latest.hash.Position(key)

	acquired := current.progress.acquiredGrants()
	acquiredIndex, isAcquired := acquired.indexOf(position)
	if !isAcquired {
		return 0, false
	}
	// The callbacks can lag behind the agent, so its latest answer must still give the key to this
	// pod, under the epoch that was acquired.
	owned := latest.ownedNow()
	ownedIndex, isOwned := owned.indexOf(position)
	if !isOwned || owned[ownedIndex].Epoch != acquired[acquiredIndex].Epoch {
		return 0, false
	}
	return acquired[acquiredIndex].Epoch, true
}

// Shards returns the ring's number of shards. It returns 0 before the agent has first answered,
// and under the Ring strategy, which has no shards.
func (w *Worker) Shards() int {
	return w.latestAnswer().shards
}

// Position returns a key's position under the ring's hash. Use it in a callback, with
// [Range.Contains], to find the keys of a range. It returns false until the agent has answered,
// which is always before the first callback.
func (w *Worker) Position(key string) (position uint64, ok bool) {
	hash := w.hash()
	if hash == "" {
		return 0, false
	}
	return hash.Position(key), true
}

// hash returns the ring's hash, which is empty until the agent has answered.
func (w *Worker) hash() Hash {
	return w.latestAnswer().hash
}

// ReportLoad reports the present load of each of this pod's shards, by shard number. The operator
// uses it to balance a ring that sets spec.load.
func (w *Worker) ReportLoad(ctx context.Context, shards map[int]float64) error {
	if shards == nil {
		// A nil map would be sent as null, which the agent refuses.
		shards = map[int]float64{}
	}
	return w.agent().post(ctx, "load", map[string]any{"shards": shards})
}

// Run joins the ring, and calls the callbacks until the context ends. It then releases every
// range and leaves the ring. It returns an error if StallTimeout is negative, or if the agent
// cannot be told that the pod is leaving.
func (w *Worker) Run(ctx context.Context) error {
	if w.StallTimeout < 0 {
		return fmt.Errorf("StallTimeout is %v: give a time above 0, or 0 for the default",
			w.StallTimeout)
	}
	for ctx.Err() == nil {
		w.runSession(ctx)
		// A session ends before the context does only if Acquire has been failing for too long.
		if ctx.Err() == nil {
			w.leaveForAWhile(ctx)
		}
	}
	return w.agent().leaveForGood(ctx, w.latestAnswer())
}

func (w *Worker) runSession(ctx context.Context) {
	application := callbacks{acquire: w.acquireIfSet, release: w.releaseIfSet, warm: w.Warm}
	next := newSession(w.agent(), application, w.stallTimeout())
	// The previous session's ranges are invalid, but Position and Shards go on working.
	next.progress.setAnswer(&answer{hash: w.hash(), shards: w.Shards()})
	w.session.Store(next)
	next.run(ctx)
}

func (w *Worker) acquireIfSet(ctx context.Context, grant Grant) error {
	if w.Acquire == nil {
		return nil
	}
	return w.Acquire(ctx, grant)
}

func (w *Worker) releaseIfSet(grant Grant) {
	if w.Release != nil {
		w.Release(grant)
	}
}

// leaveForAWhile leaves the ring and waits, so that other pods get the ranges that this one
// cannot acquire.
func (w *Worker) leaveForAWhile(ctx context.Context) {
	pause := w.stallTimeout() / 5
	slog.Error("shardring: Acquire goes on failing, so this pod is leaving the ring for a while",
		"failing", w.stallTimeout(), "pause", pause)
	if err := w.agent().postLeave(ctx); err != nil && ctx.Err() == nil {
		slog.Warn("shardring: cannot post leave, so the Lease has to run out", "error", err)
	}
	sleep(ctx, pause)
}

// latestAnswer returns the zero answer until the agent has answered.
func (w *Worker) latestAnswer() *answer {
	current := w.session.Load()
	if current == nil {
		return &answer{}
	}
	return current.progress.latestAnswer()
}

func (w *Worker) agent() agentClient {
	return agentClient{
		address:      cmp.Or(w.Agent, defaultAgentAddress),
		lastWarnings: &w.lastWarnings,
	}
}

func (w *Worker) stallTimeout() time.Duration {
	return cmp.Or(w.StallTimeout, defaultStallTimeout)
}
