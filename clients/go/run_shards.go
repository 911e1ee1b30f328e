package shardring

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// longestWait limits each wait, because a timer does not count the time for which the machine is
// suspended.
const longestWait = time.Second

var (
	errReturned = errors.New("the function returned without being cancelled")
	errGoexit   = errors.New("the function called runtime.Goexit")
)

// An Option changes how [RunShards] works.
type Option func(*shardRunner)

// WithAgent gives the address that the agent listens on. The default, which an empty address also
// selects, is 127.0.0.1:7420.
func WithAgent(address string) Option {
	return func(r *shardRunner) { r.agent.address = cmp.Or(address, defaultAgentAddress) }
}

// WithLogger gives a logger to use instead of [slog.Default].
func WithLogger(logger *slog.Logger) Option {
	return func(r *shardRunner) { r.agent.logger = logger }
}

// RunShards calls work in a new goroutine for each shard that this pod owns.
//
// The function should work until its context ends, and then return. That happens when the shard is
// to move, or the pod's Lease is in doubt. Under Exclusive handoff, the next owner starts only when
// the call has returned, or this pod has lost its Lease. Two calls for the same shard never overlap
// in this process.
//
// A call that returns or panics before then has failed, even if it returns nil. It is logged, and
// made again after a pause that doubles from 100 milliseconds to 30 seconds.
//
// RunShards handles no signals, so give it a context from [os/signal.NotifyContext]. When that
// ends, it stops every shard, leaves the ring and returns. It returns an error if the agent cannot
// be told that the pod is leaving. It also stops, with [ErrRefused], if the ring has no whole
// shards or the agent is too old.
func RunShards(
	ctx context.Context, work func(context.Context, Shard) error, options ...Option,
) error {
	if work == nil {
		return errors.New("RunShards needs a function, and was given nil")
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	agent := agentClient{address: defaultAgentAddress, lastWarnings: &sync.Map{}, onRefused: stop}
	runner := &shardRunner{
		work:    work,
		agent:   agent,
		calls:   newShardCalls(ctx, defaultTiming),
		changed: newWakeup(),
	}
	for _, option := range options {
		option(runner)
	}
	runner.run(ctx)

	err := runner.agent.leaveForGood(ctx, runner.calls.latestAnswer())
	if cause := context.Cause(ctx); errors.Is(cause, ErrRefused) {
		return cause
	}
	return err
}

// shardRunner starts the calls of the application's function, and cancels them when the answer
// expires.
type shardRunner struct {
	work         func(context.Context, Shard) error
	agent        agentClient
	calls        *shardCalls
	acknowledger *acknowledger
	// changed wakes the goroutine of run when an answer arrives or a call ends.
	changed wakeup
}

// run follows the agent's answers until the context has ended and every call has returned.
func (r *shardRunner) run(ctx context.Context) {
	stopGoroutines := r.startGoroutines(ctx)
	defer stopGoroutines()
	stopWaking := context.AfterFunc(ctx, r.changed.send)
	defer stopWaking()

	for ctx.Err() == nil || !r.calls.isIdle() {
		beganAt := now()
		r.calls.cancelDisallowed()
		for _, begun := range r.calls.beginDue() {
			go r.runCall(begun)
		}
		untilDeadline := r.calls.nextDeadline(beganAt) - now()
		select {
		case <-r.changed:
		case <-time.After(min(untilDeadline, longestWait)):
		}
	}
}

// startGoroutines starts those that talk to the agent. They run until stop is called, even if
// workCtx has ended, because the Lease must outlast the calls.
func (r *shardRunner) startGoroutines(workCtx context.Context) (stop func()) {
	// A shard needs no warming, so a move to this pod goes ahead at once.
	r.acknowledger = newAcknowledger(r.agent, r.calls, nil)
	poller := &poller{agent: r.agent, progress: r.calls, onAnswer: r.announceChange}
	reporter := &reporter{agent: r.agent, calls: r.calls}
	return startDetached(workCtx, poller.run, reporter.run, func(ctx context.Context) {
		r.acknowledger.run(ctx, workCtx)
	})
}

func (r *shardRunner) announceChange() {
	r.acknowledger.wake()
	r.changed.send()
}

// runCall calls the application's function, and records its end however that comes.
func (r *shardRunner) runCall(begun *shardCall) {
	log := r.agent.log().With("shard", begun.shard.Number)
	// This error stays if the function neither returns nor panics.
	err := errGoexit
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
			log = log.With("stack", string(debug.Stack()))
		}
		r.endCall(begun, err, log)
	}()
	if !r.calls.mayRun(begun) {
		err = nil
		return
	}
	r.acknowledger.wake()
	err = r.work(begun.ctx, begun.shard)
}

func (r *shardRunner) endCall(ended *shardCall, err error, log *slog.Logger) {
	defer r.announceChange()
	cause := fmt.Sprint(cmp.Or(err, errReturned))
	// A function may pass on its context's error, which is Canceled or DeadlineExceeded.
	stoppedCleanly := err == nil || errors.Is(err, ended.ctx.Err())
	delay, failed := r.calls.end(ended, cause)
	if failed {
		log.Error("shardring: a shard failed, and will start again", "delay", delay, "error", cause)
	} else if !stoppedCleanly {
		log.Warn("shardring: a shard had an error as it stopped", "error", cause)
	}
}
