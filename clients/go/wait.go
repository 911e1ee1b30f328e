package shardring

import (
	"context"
	"sync"
	"time"
)

// wakeup is a channel that wakes one goroutine. Several sends before it wakes count as one.
type wakeup chan struct{}

func newWakeup() wakeup {
	return make(wakeup, 1)
}

// send wakes the goroutine, and never blocks.
func (w wakeup) send() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// sleep waits until the duration has passed or the context has ended.
func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-ctx.Done():
	}
}

// startDetached runs each function in a goroutine, with a context that does not end with parent.
// Calling stop ends that context, and waits for the functions to return.
func startDetached(parent context.Context, functions ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	var group sync.WaitGroup
	for _, function := range functions {
		group.Go(func() { function(ctx) })
	}
	return func() {
		cancel()
		group.Wait()
	}
}
