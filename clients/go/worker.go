package shardring

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const retryAfter = 250 * time.Millisecond

// Worker follows the agent beside it. Set its fields, and call [Worker.Run].
//
// The callbacks are optional. They run one at a time, so a slow one delays the others, but neither the
// Lease nor [Worker.Owns].
type Worker struct {
	// Agent is where the agent listens. The default is 127.0.0.1:7420.
	Agent string
	// Acquire starts work on a range. After an error it is called again.
	Acquire func(context.Context, Grant) error
	// Release stops work on a range, which can be a part of one that was acquired. It must wait for the
	// work under way, since the range goes to another pod when it returns.
	Release func(Grant)
	// Warm prepares for a range that is on its way. It can be called more than once.
	Warm func(context.Context, Range)

	latest   atomic.Pointer[answer]
	acquired atomic.Pointer[grants]
}

// Owns says whether a key is this pod's at this instant, and gives the epoch to store with a write.
func (w *Worker) Owns(key string) (epoch uint64, ok bool) {
	a, acquired := w.latest.Load(), w.held()
	if a == nil {
		return 0, false
	}
	position := a.Hash.Position(key)
	mine, ok := acquired.at(position)
	if index, owned := a.owned().at(position); !ok || !owned || a.grants[index].Epoch != acquired[mine].Epoch {
		return 0, false
	}
	return acquired[mine].Epoch, true
}

// Shards gives the ring's number of shards: 0 before the first answer, and under the Ring strategy.
func (w *Worker) Shards() int {
	if a := w.latest.Load(); a != nil {
		return a.ShardCount
	}
	return 0
}

// ReportLoad tells the present load of this pod's shards, for a ring with load feedback.
func (w *Worker) ReportLoad(ctx context.Context, shards map[int]float64) error {
	return w.post(ctx, "load", map[string]any{"shards": shards})
}

// Run follows the agent until the context ends. It then releases everything, and leaves the ring.
func (w *Worker) Run(ctx context.Context) error {
	news := make(chan struct{}, 1)
	// The Lease must last until the work has stopped.
	asking, stopAsking := context.WithCancel(context.WithoutCancel(ctx))
	var asker sync.WaitGroup
	asker.Go(func() { w.keepAsking(asking, news) })
	for ctx.Err() == nil {
		a, wait := w.latest.Load(), time.Second
		if err := w.apply(ctx, a); err != nil && ctx.Err() == nil {
			slog.Warn("shardring: trying again", "error", err)
		}
		if len(w.held()) > 0 {
			wait = min(wait, a.deadline-now())
		}
		select {
		case <-news:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	w.keepOnly(nil)
	stopAsking()
	asker.Wait()
	return w.post(context.WithoutCancel(ctx), "leave", nil)
}

func (w *Worker) keepAsking(ctx context.Context, news chan<- struct{}) {
	var last *answer
	for failing := false; ctx.Err() == nil; {
		var err error
		if last, err = w.ask(ctx, last); err == nil {
			w.latest.Store(last)
			select {
			case news <- struct{}{}:
			default:
			}
		} else if ctx.Err() == nil {
			if !failing {
				slog.Warn("shardring: no answer from the agent", "error", err)
			}
			time.Sleep(retryAfter)
		}
		failing = err != nil
	}
}

func (w *Worker) held() grants {
	if acquired := w.acquired.Load(); acquired != nil {
		return *acquired
	}
	return nil
}

func (w *Worker) keepOnly(owned grants) {
	lost := w.held().minus(owned)
	kept := w.held().minus(lost)
	w.acquired.Store(&kept)
	for _, grant := range lost {
		if w.Release != nil {
			w.Release(grant)
		}
	}
}

// apply brings the work in line with one answer.
func (w *Worker) apply(ctx context.Context, a *answer) error {
	w.keepOnly(a.owned())
	if a == nil || now() >= a.deadline {
		return nil
	}
	// Nothing here may keep Release waiting past the deadline.
	calls, cancel := context.WithTimeout(ctx, a.deadline-now())
	defer cancel()
	generation := map[string]uint64{"generation": a.Generation}
	if len(a.Releasing) > 0 {
		if err := w.post(calls, "released", generation); err != nil {
			return err
		}
	}
	var failure error
	for _, grant := range a.grants.minus(w.held()) {
		// An earlier callback may have taken long.
		if latest := w.latest.Load().owned(); len(append(w.held().minus(latest), grants{grant}.minus(latest)...)) > 0 {
			return nil
		}
		if w.Acquire != nil {
			if err := w.Acquire(ctx, grant); err != nil {
				failure = err
				continue
			}
		}
		acquired := sorted(append(slices.Clone(w.held()), grant))
		w.acquired.Store(&acquired)
	}
	if len(a.Incoming) == 0 || failure != nil {
		return failure
	}
	for r := range a.Incoming {
		if w.Warm != nil {
			w.Warm(ctx, r)
		}
	}
	return w.post(calls, "warm", generation)
}
