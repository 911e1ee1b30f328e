package shardring

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// shardCall is one call of the application's function.
type shardCall struct {
	shard     Shard
	ctx       context.Context
	cancel    context.CancelFunc
	startedAt time.Duration
	// hasStarted is set just before the function is called, under the lock of shardCalls.
	hasStarted bool
	// awaited is set when the call is cancelled, under the lock of shardCalls.
	awaited *call
}

// shardCalls records the agent's latest answer, and the calls that are running under it. It has all
// the rules for starting, cancelling and acknowledging a shard. Any goroutine may use it.
type shardCalls struct {
	// ctx is the parent of the calls' contexts. No call is allowed once it has ended.
	ctx    context.Context
	timing timing

	// mu guards every field below it. The maps are keyed by shard number.
	mu     sync.Mutex
	answer *answer
	// owned has the answer's whole shards.
	owned map[int]Shard
	// running has the calls that have not ended, whether or not they are cancelled.
	running  map[int]*shardCall
	failures map[int]failures
}

func newShardCalls(ctx context.Context, timing timing) *shardCalls {
	return &shardCalls{
		ctx:      ctx,
		timing:   timing,
		answer:   &answer{},
		running:  map[int]*shardCall{},
		failures: map[int]failures{},
	}
}

func (s *shardCalls) latestAnswer() *answer {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.answer
}

// setAnswer stores an answer, and cancels the calls that it does not allow.
func (s *shardCalls) setAnswer(latest *answer) {
	owned := wholeShards(latest.owns, latest.shards)
	s.mu.Lock()
	for number := range s.failures {
		if owned[number] != s.owned[number] {
			delete(s.failures, number)
		}
	}
	s.answer = latest
	s.owned = owned
	s.mu.Unlock()
	s.cancelDisallowed()
}

// cancelDisallowed cancels the calls of the shards that this pod may no longer work on.
func (s *shardCalls) cancelDisallowed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, running := range s.running {
		s.cancelIfDisallowedLocked(running)
	}
}

// beginDue records a call for each shard that should have one now, and returns those calls.
//
// The check and the record are one step. Otherwise a shard could be acknowledged as released
// between the two, and its call would run beside the next owner's.
func (s *shardCalls) beginDue() []*shardCall {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A number means other keys under another count, so all the calls under the previous count
	// must end first.
	for _, running := range s.running {
		if running.shard.Count != s.answer.shards {
			return nil
		}
	}
	var begun []*shardCall
	for number, shard := range s.owned {
		inBackOff := now() < s.failures[number].retryAt
		if s.running[number] != nil || inBackOff || !s.allowsLocked(shard) {
			continue
		}
		ctx, cancel := context.WithCancel(s.ctx)
		s.running[number] = &shardCall{shard: shard, ctx: ctx, cancel: cancel, startedAt: now()}
		begun = append(begun, s.running[number])
	}
	return begun
}

// mayRun makes the last check before the function is called, from the call's own goroutine. An
// answer can expire while a goroutine waits for its first turn.
func (s *shardCalls) mayRun(begun *shardCall) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancelIfDisallowedLocked(begun)
	begun.hasStarted = begun.awaited == nil
	return begun.hasStarted
}

// end records that a call has ended. If it was not cancelled then it has failed for this cause, and
// end returns the pause before the next call.
func (s *shardCalls) end(ended *shardCall, cause string) (delay time.Duration, failed bool) {
	defer ended.cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	number := ended.shard.Number
	s.forgetFailuresIfHealthyLocked(ended)
	delete(s.running, number)
	if ended.awaited != nil || !s.allowsLocked(ended.shard) {
		return 0, false
	}
	s.failures[number] = s.failures[number].plusOne(cause, s.timing)
	return s.failures[number].delay, true
}

// nextDeadline returns the first time since after at which the answer expires or a back-off ends.
func (s *shardCalls) nextDeadline(after time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := neverExpires
	if s.answer.deadline > after {
		next = s.answer.deadline
	}
	for _, failed := range s.failures {
		if failed.retryAt > after {
			next = min(next, failed.retryAt)
		}
	}
	return next
}

// trouble returns the message about the shards that keep failing, which is empty if none does.
func (s *shardCalls) trouble() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	for number := range s.failures {
		if running := s.running[number]; running != nil {
			s.forgetFailuresIfHealthyLocked(running)
		}
	}
	return troubleMessage(s.failures)
}

// snapshot describes the calls as ranges. Its running call is the one cancelled longest ago.
func (s *shardCalls) snapshot() snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	var inUse []Grant
	var oldest *call
	for _, running := range s.running {
		inUse = append(inUse, running.shard.grant())
		awaited := running.awaited
		if awaited != nil && (oldest == nil || awaited.startedAt < oldest.startedAt) {
			oldest = awaited
		}
	}
	return snapshot{answer: s.answer, running: oldest, inUse: sortGrants(inUse)}
}

func (s *shardCalls) isIdle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.running) == 0
}

func (s *shardCalls) releasedAcknowledgement() (acknowledgement, bool) {
	return s.snapshot().releasedAcknowledgement()
}

// readyForRequests returns those of the answer's acquiring ranges whose shards have been started.
func (s *shardCalls) readyForRequests() grants {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.answer.acquiring) == 0 {
		return nil
	}
	var started []Grant
	for _, running := range s.running {
		if running.hasStarted && running.awaited == nil && s.allowsLocked(running.shard) {
			started = append(started, running.shard.grant())
		}
	}
	// A shard in several pieces has only the highest of their epochs, so epochs are not compared.
	// A call under an earlier epoch is not allowed.
	return s.answer.acquiring.within(sortGrants(started))
}

func (s *shardCalls) awaitedCall() *call {
	return s.snapshot().running
}

// stalledCall returns a cancelled call if the pod should stay out of the ring until it returns. A
// pod that stayed in the ring would be given that shard again, and could not start it.
func (s *shardCalls) stalledCall() *call {
	state := s.snapshot()
	if state.running == nil || !state.answer.exclusive {
		return nil
	}
	// While a move waits for a call, the ring's releaseTimeoutSeconds is the limit.
	if state.answer.agentStopping || state.inUse.overlaps(state.answer.releasing) {
		return nil
	}
	// A pod that has lost its Lease has nothing to lose by staying out.
	if len(state.answer.owns) == 0 || state.running.elapsed() > defaultStallTimeout {
		return state.running
	}
	return nil
}

// allowsLocked reports whether this pod may work on a shard, with this count and epoch, right now.
func (s *shardCalls) allowsLocked(shard Shard) bool {
	return s.ctx.Err() == nil && now() < s.answer.deadline && s.owned[shard.Number] == shard
}

func (s *shardCalls) cancelIfDisallowedLocked(running *shardCall) {
	if running.awaited != nil || s.allowsLocked(running.shard) {
		return
	}
	running.awaited = &call{
		callback:  fmt.Sprint("the cancelled call of shard ", running.shard.Number),
		grant:     running.shard.grant(),
		startedAt: now(),
	}
	running.cancel()
}

func (s *shardCalls) forgetFailuresIfHealthyLocked(running *shardCall) {
	if now()-running.startedAt >= s.timing.healthyAfter {
		delete(s.failures, running.shard.Number)
	}
}
