package shardring

import (
	"context"
	"log/slog"
	"time"
)

// acquireRetryInterval is the longest pause before an Acquire that failed is called again.
const acquireRetryInterval = time.Second

// callbacks has the application's functions, as Worker describes them. Only warm may be nil.
type callbacks struct {
	acquire func(context.Context, Grant) error
	release func(Grant)
	warm    func(context.Context, Range)
}

// session is one stay in the ring. A Worker normally has only one. It begins another after it has
// left the ring because Acquire kept failing.
//
// A session uses three goroutines. The one that calls run also calls Acquire and Release. The
// poller and the acknowledger have one each, so that no callback can block them.
type session struct {
	callbacks    callbacks
	stallTimeout time.Duration
	progress     *progress
	poller       *poller
	acknowledger *acknowledger
	// answered wakes the goroutine of run when an answer arrives.
	answered wakeup
	// failingSince is when Acquire began to fail, or 0 if it is not failing. It is cleared by a
	// pass over the owned ranges in which no Acquire fails. Only the goroutine of run uses it.
	failingSince time.Duration
}

func newSession(agent agentClient, callbacks callbacks, stallTimeout time.Duration) *session {
	shared := &progress{}
	shared.raiseStallLimit(stallTimeout)
	s := &session{
		callbacks:    callbacks,
		stallTimeout: stallTimeout,
		progress:     shared,
		acknowledger: newAcknowledger(agent, shared, callbacks.warm),
		answered:     newWakeup(),
	}
	s.poller = &poller{agent: agent, progress: shared, onAnswer: s.onAnswer}
	return s
}

func (s *session) onAnswer() {
	s.answered.send()
	s.acknowledger.wake()
}

// run calls Acquire and Release as the agent's answers change, until the context ends or Acquire
// has been failing for too long. It releases every range before it returns.
func (s *session) run(ctx context.Context) {
	warmCtx, stopWarming := context.WithCancel(ctx)
	stopGoroutines := s.startGoroutines(warmCtx)
	// These steps run from last to first. They are deferred so that they also run when a callback
	// panics. Otherwise an application that recovers would keep the Lease, with nobody working.
	defer stopGoroutines()
	defer s.releaseAllExcept(nil)
	defer stopWarming()

	for ctx.Err() == nil && !s.hasFailedTooLong() {
		latest := s.progress.latestAnswer()
		s.releaseAllExcept(latest.ownedNow())
		s.acquireMissing(ctx, latest)
		s.waitForChange(ctx)
	}
}

// startGoroutines starts the poller and the acknowledger. They run until stop is called, even if
// warmCtx has ended, because the Lease must last until the work has stopped.
func (s *session) startGoroutines(warmCtx context.Context) (stop func()) {
	return startDetached(warmCtx, s.poller.run, func(ctx context.Context) {
		s.acknowledger.run(ctx, warmCtx)
	})
}

// waitForChange waits until an answer arrives, the latest one expires, or it is time to try a
// failed Acquire again.
func (s *session) waitForChange(ctx context.Context) {
	timeout := acquireRetryInterval
	if len(s.progress.acquiredGrants()) > 0 {
		untilExpiry := s.progress.latestAnswer().deadline - now()
		timeout = min(timeout, untilExpiry)
	}
	select {
	case <-s.answered:
	case <-time.After(timeout):
	case <-ctx.Done():
	}
}

// hasFailedTooLong reports whether the pod should leave the ring, so that other pods get the
// ranges that it cannot acquire.
func (s *session) hasFailedTooLong() bool {
	if s.failingSince == 0 {
		return false
	}
	// Under Immediate handoff the pod has no Lease to give up, so leaving would move no range.
	if !s.progress.latestAnswer().exclusive {
		return false
	}
	return now()-s.failingSince > s.stallTimeout
}

// releaseAllExcept calls Release for everything that was acquired and is not in owned.
func (s *session) releaseAllExcept(owned grants) {
	s.progress.queueReleases(owned)
	s.releaseQueued()
}

// releaseQueued calls Release for each range in the queue. If one call panics, the rest of the
// queue is released before the panic goes on. Otherwise the work on those ranges would continue
// after the Lease had expired.
func (s *session) releaseQueued() {
	finished := false
	defer func() {
		if !finished {
			s.releaseQueued()
		}
	}()
	for {
		grant, ok := s.progress.beginRelease()
		if !ok {
			break
		}
		s.callRelease(grant)
		s.acknowledger.wake()
	}
	finished = true
}

// callRelease calls Release, and records the outcome even if it panics.
func (s *session) callRelease(grant Grant) {
	succeeded := false
	defer func() { s.progress.endRelease(grant, succeeded) }()
	s.callbacks.release(grant)
	succeeded = true
}

// acquireMissing calls Acquire for each range that the answer gives this pod and that is not yet
// acquired. It returns early if a newer answer takes a range away, because releasing comes first:
// another pod may be waiting for that range.
func (s *session) acquireMissing(ctx context.Context, current *answer) {
	anyFailed := false
	missing := current.ownedNow().minus(s.progress.acquiredGrants())
	for _, grant := range missing {
		if ctx.Err() != nil {
			return
		}
		if latest := s.progress.latestAnswer(); latest != current {
			current = latest
			if !current.ownedNow().covers(s.progress.acquiredGrants()) {
				return
			}
		}
		if !s.progress.beginAcquire(grant) {
			return
		}
		if !s.callAcquire(ctx, grant) {
			anyFailed = true
		}
		s.acknowledger.wake()
	}
	if !anyFailed {
		s.failingSince = 0
	}
}

// callAcquire calls Acquire, and records the outcome even if it panics.
func (s *session) callAcquire(ctx context.Context, grant Grant) (succeeded bool) {
	defer func() { s.progress.endAcquire(grant, succeeded) }()
	startedAt := now()
	if err := s.callbacks.acquire(ctx, grant); err != nil {
		if ctx.Err() == nil {
			slog.Warn("shardring: cannot acquire, and will try again",
				"range", grant.Range, "error", err)
		}
		if s.failingSince == 0 {
			s.failingSince = startedAt
		}
		return false
	}
	// A call that succeeds was not hung, however long it took. If the limit stayed below that
	// time, the pod would lose its ranges every time that it acquired them.
	s.progress.raiseStallLimit(2 * (now() - startedAt))
	return true
}
