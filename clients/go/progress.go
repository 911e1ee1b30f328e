package shardring

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// defaultStallTimeout applies when Worker.StallTimeout is 0.
const defaultStallTimeout = 5 * time.Minute

// The names of the callbacks, as the log shows them.
const (
	acquireCallback = "Acquire"
	releaseCallback = "Release"
)

// call is a call of the application's that the client is waiting for.
type call struct {
	callback  string
	grant     Grant
	startedAt time.Duration
}

func (c *call) elapsed() time.Duration {
	return now() - c.startedAt
}

// sharedProgress is what the goroutines that talk to the agent need to know of the application's
// work. progress provides it for ranges, and describes the methods. shardCalls provides it for
// shards.
type sharedProgress interface {
	latestAnswer() *answer
	setAnswer(*answer)
	isIdle() bool
	releasedAcknowledgement() (acknowledgement, bool)
	readyForRequests() grants
	awaitedCall() *call
	stalledCall() *call
}

// progress records the agent's latest answer, and how far the callbacks have got with it. The
// goroutine that runs the callbacks shares it with the two that talk to the agent.
//
// The atomic fields are written under the lock, but can be read without it, so that Worker.Owns
// never waits.
type progress struct {
	mu       sync.Mutex
	answer   atomic.Pointer[answer]
	acquired atomic.Pointer[grants]
	running  atomic.Pointer[call]

	// releaseQueue has the ranges that are waiting for their call of Release.
	releaseQueue grants
	// failedReleases has the ranges whose Release panicked. The work on them may still be going
	// on, so they are never acknowledged as released.
	failedReleases grants

	// stallLimit is the time.Duration that a call may run for before the pod gives up its ranges.
	stallLimit atomic.Int64
}

func (p *progress) latestAnswer() *answer {
	if latest := p.answer.Load(); latest != nil {
		return latest
	}
	return &answer{}
}

func (p *progress) setAnswer(latest *answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer.Store(latest)
}

// acquiredGrants returns the ranges whose Acquire succeeded, and that are not queued for Release.
func (p *progress) acquiredGrants() grants {
	if acquired := p.acquired.Load(); acquired != nil {
		return *acquired
	}
	return nil
}

// raiseStallLimit makes the stall limit at least this long. Only one goroutine may call it.
func (p *progress) raiseStallLimit(atLeast time.Duration) {
	p.stallLimit.Store(max(p.stallLimit.Load(), int64(atLeast)))
}

// beginAcquire records that Acquire is about to be called, and returns true. It returns false if
// the pod has lost any of the range meanwhile. The range may already have been acknowledged as
// released then, and work that started on it would run beside the next owner's.
func (p *progress) beginAcquire(grant Grant) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.latestAnswer().ownedNow().covers(grants{grant}) {
		return false
	}
	p.running.Store(&call{callback: acquireCallback, grant: grant, startedAt: now()})
	return true
}

// endAcquire records that Acquire has returned or panicked.
func (p *progress) endAcquire(grant Grant, succeeded bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if succeeded {
		// The list is copied because other goroutines read it without the lock.
		acquired := sortGrants(append(slices.Clone(p.acquiredGrants()), grant))
		p.acquired.Store(&acquired)
	}
	p.running.Store(nil)
}

// queueReleases queues for Release everything that was acquired and is not in owned.
func (p *progress) queueReleases(owned grants) {
	p.mu.Lock()
	defer p.mu.Unlock()
	lost := p.acquiredGrants().minus(owned)
	remaining := p.acquiredGrants().minus(lost)
	p.acquired.Store(&remaining)
	p.releaseQueue = append(p.releaseQueue, lost...)
}

// beginRelease takes the next range from the queue, and records that Release is about to be
// called for it. It returns false if the queue is empty.
func (p *progress) beginRelease() (Grant, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.releaseQueue) == 0 {
		return Grant{}, false
	}
	grant := p.releaseQueue[0]
	p.releaseQueue = p.releaseQueue[1:]
	p.running.Store(&call{callback: releaseCallback, grant: grant, startedAt: now()})
	return grant, true
}

// endRelease records that Release has returned or panicked.
func (p *progress) endRelease(grant Grant, succeeded bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !succeeded {
		p.failedReleases = append(p.failedReleases, grant)
	}
	p.running.Store(nil)
}

// snapshot is a copy of the progress, with every field from the same moment.
type snapshot struct {
	answer *answer
	// running is nil if no callback is running.
	running *call
	// inUse has every range that the application may still be working on.
	inUse grants
}

func (p *progress) snapshot() snapshot {
	p.mu.Lock()
	defer p.mu.Unlock()
	inUse := slices.Concat(p.acquiredGrants(), p.releaseQueue, p.failedReleases)
	running := p.running.Load()
	if running != nil {
		inUse = append(inUse, running.grant)
	}
	return snapshot{answer: p.latestAnswer(), running: running, inUse: sortGrants(inUse)}
}

// isIdle reports whether the work on every range has stopped.
func (p *progress) isIdle() bool {
	return len(p.snapshot().inUse) == 0
}

// releasedAcknowledgement returns the body to post to "released". It covers those of the answer's
// releasing ranges on which the work has stopped. It returns false if there are none.
func (p *progress) releasedAcknowledgement() (acknowledgement, bool) {
	return p.snapshot().releasedAcknowledgement()
}

func (state snapshot) releasedAcknowledgement() (acknowledgement, bool) {
	releasing := state.answer.releasing.withoutEpochs()
	stopped := releasing.minus(state.inUse.withoutEpochs())
	if len(stopped) == 0 {
		return acknowledgement{}, false
	}
	body := acknowledgement{Generation: state.answer.generation}
	if !slices.Equal(stopped, releasing) {
		for _, grant := range stopped {
			body.Ranges = append(body.Ranges, grant.Range.String())
		}
	}
	return body, true
}

// readyForRequests returns those of the answer's acquiring ranges that have been acquired.
func (p *progress) readyForRequests() grants {
	p.mu.Lock()
	defer p.mu.Unlock()
	acquiring := p.latestAnswer().acquiring
	return acquiring.minus(acquiring.minus(p.acquiredGrants()))
}

// awaitedCall returns the call that has been waited for longest, or nil if there is none.
func (p *progress) awaitedCall() *call {
	return p.running.Load()
}

// stalledCall returns the running call if the pod should stay out of the ring until it returns,
// and otherwise nil. Callbacks run one at a time, so a pod that stayed in the ring during a hung
// call would be given ranges that it cannot acquire.
func (p *progress) stalledCall() *call {
	limit := time.Duration(p.stallLimit.Load())
	state := p.snapshot()
	if state.running == nil || !state.answer.exclusive {
		return nil
	}
	// No limit is needed here while the agent waits for the call, because the ring's
	// releaseTimeoutSeconds limits that wait.
	if state.answer.agentStopping || state.inUse.overlaps(state.answer.releasing) {
		return nil
	}
	// A pod that owns nothing of what it is working on has nothing to lose by staying out.
	if !state.inUse.overlaps(state.answer.owns) {
		return state.running
	}
	if state.running.callback == releaseCallback {
		// Giving up on a Release lets the next owner start while it still runs. So a limit that
		// the application lowered, to catch a hung Acquire sooner, does not apply to Release.
		limit = max(limit, defaultStallTimeout)
	}
	if state.running.elapsed() > limit {
		return state.running
	}
	return nil
}
