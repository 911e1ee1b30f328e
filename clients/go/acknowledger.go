package shardring

import (
	"context"
	"reflect"
	"time"
)

// acknowledger tells the agent which ranges are acquired, released and warm, and starts the calls
// of Warm. It has its own goroutine, so that a slow callback for one range does not delay the
// moves of the others.
type acknowledger struct {
	agent    agentClient
	progress sharedProgress
	warmer   warmer
	// changed wakes the acknowledger when an answer arrives or a callback ends.
	changed wakeup
	// lastPosts maps each route to its last post that succeeded.
	lastPosts map[string]sentPost
}

// sentPost is an acknowledgement that the agent accepted, and the answer that it was sent for.
type sentPost struct {
	answer *answer
	body   any
}

func newAcknowledger(
	agent agentClient, progress sharedProgress, warm func(context.Context, Range),
) *acknowledger {
	changed := newWakeup()
	return &acknowledger{
		agent:     agent,
		progress:  progress,
		warmer:    warmer{warm: warm, onDone: changed.send},
		changed:   changed,
		lastPosts: map[string]sentPost{},
	}
}

// wake makes the acknowledger check for something new to post. Any goroutine may call it.
func (a *acknowledger) wake() {
	a.changed.send()
}

// run posts acknowledgements until ctx ends. It stops warming earlier, when warmCtx ends.
func (a *acknowledger) run(ctx, warmCtx context.Context) {
	// A nil channel never fires, so there is a retry only after a failure.
	var retry <-chan time.Time
	for {
		select {
		case <-a.changed:
		case <-retry:
		case <-ctx.Done():
			return
		}
		err := a.acknowledge(ctx, warmCtx)
		if err == nil {
			retry = nil
			continue
		}
		isFirstFailure := retry == nil
		if isFirstFailure && ctx.Err() == nil {
			a.agent.log().Warn("shardring: cannot acknowledge to the agent, and will try again",
				"error", err)
		}
		retry = time.After(retryDelay)
	}
}

func (a *acknowledger) acknowledge(ctx, warmCtx context.Context) error {
	latest := a.progress.latestAnswer()
	// The calls of Warm start first, so that a post that fails does not delay them.
	if warmCtx.Err() == nil {
		a.warmer.update(warmCtx, latest)
	}
	if body, ok := a.progress.releasedAcknowledgement(); ok {
		if err := a.postOnce(ctx, "released", latest, body); err != nil {
			return err
		}
	}
	if ready := a.progress.readyForRequests(); len(ready) > 0 {
		if err := a.postOnce(ctx, "acquired", latest, acquiredBodyOf(ready)); err != nil {
			return err
		}
	}
	generation, ok := a.warmer.newestWarmGeneration(latest)
	if ok && warmCtx.Err() == nil {
		return a.postOnce(ctx, "warm", latest, acknowledgement{Generation: generation})
	}
	return nil
}

// postOnce posts an acknowledgement, unless the same one has been posted for this answer already.
func (a *acknowledger) postOnce(
	ctx context.Context, route string, latest *answer, body any,
) error {
	previous := a.lastPosts[route]
	if previous.answer == latest && reflect.DeepEqual(previous.body, body) {
		return nil
	}
	if err := a.agent.post(ctx, route, body); err != nil {
		return err
	}
	a.lastPosts[route] = sentPost{answer: latest, body: body}
	return nil
}
