package shardring

import (
	"context"
	"time"
)

const (
	// slowCallThreshold is how long a callback may run before it is logged as slow.
	slowCallThreshold = 30 * time.Second
	// stallCheckInterval is how often the poller checks whether a stalled call has returned.
	stallCheckInterval = 50 * time.Millisecond
	// stallLogThreshold keeps a call that returns promptly from being logged as stalled.
	stallLogThreshold = 250 * time.Millisecond
)

// poller asks the agent for this pod's ranges, over and over. The agent renews the pod's Lease
// only while it is being asked, so the poller has its own goroutine, which no callback can block.
type poller struct {
	agent    agentClient
	progress sharedProgress
	// onAnswer is called after each answer has been stored in progress.
	onAnswer func()
	// loggedSlowCall is the last call that was logged as slow, so that each is logged once.
	loggedSlowCall *call
}

// run polls until the context ends.
func (p *poller) run(ctx context.Context) {
	var previous *answer
	failing := false
	for ctx.Err() == nil {
		latest, err := p.ask(ctx, previous)
		if err != nil {
			if !failing && ctx.Err() == nil {
				p.agent.log().Warn("shardring: no answer from the agent", "error", err)
			}
			// With no previous answer, the next request is not a long poll.
			previous = nil
			failing = true
			sleep(ctx, retryDelay)
			continue
		}
		previous = latest
		failing = false
		p.progress.setAnswer(latest)
		p.onAnswer()
		p.logSlowCall()
		p.waitWhileStalled(ctx)
	}
}

// ask gets the next answer. If the agent is shutting down and all work has stopped, it first tells
// the agent so.
func (p *poller) ask(ctx context.Context, previous *answer) (*answer, error) {
	if previous != nil && previous.agentStopping && p.progress.isIdle() {
		// "leave" makes every earlier answer invalid, including one that is still on its way.
		// Posting it here, between two requests, ensures that there is no such answer.
		if err := p.agent.postLeave(ctx); err != nil {
			return nil, err
		}
	}
	return p.agent.ask(ctx, previous)
}

func (p *poller) logSlowCall() {
	running := p.progress.awaitedCall()
	if running == nil || running == p.loggedSlowCall || running.elapsed() <= slowCallThreshold {
		return
	}
	p.agent.log().Warn("shardring: a callback is slow",
		"callback", running.callback, "range", running.grant.Range, "running", running.elapsed())
	p.loggedSlowCall = running
}

// waitWhileStalled delays the next request for as long as a callback is stalled. Asking would keep
// the pod in the ring, where it would be given ranges that it cannot acquire.
func (p *poller) waitWhileStalled(ctx context.Context) {
	logged := false
	for ctx.Err() == nil {
		stalled := p.progress.stalledCall()
		if stalled == nil {
			return
		}
		if !logged && stalled.elapsed() > stallLogThreshold {
			p.agent.log().Error("shardring: staying out of the ring until a callback returns",
				"callback", stalled.callback, "range", stalled.grant.Range)
			logged = true
		}
		sleep(ctx, stallCheckInterval)
	}
}
