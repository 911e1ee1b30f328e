package shardring

import (
	"context"
	"time"
)

// troubleCheckInterval is how often the reporter looks for something new to post.
const troubleCheckInterval = 250 * time.Millisecond

// reporter tells the agent about the shards that keep failing, so that they show in the ring's
// status.
type reporter struct {
	agent  agentClient
	calls  *shardCalls
	posted string
	// repeatAt is when to post even if the message is the same. It begins as 0, because the agent
	// may still have a message from a process that crashed.
	repeatAt time.Duration
}

// troubleBody is the body of a post to "trouble". A nil Message clears the previous one.
type troubleBody struct {
	Message *string `json:"message"`
}

// run posts until the context ends.
func (r *reporter) run(ctx context.Context) {
	failing := false
	for ctx.Err() == nil {
		err := r.postIfDue(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			r.agent.log().Warn("shardring: cannot report to the agent, and will try again",
				"error", err)
		}
		failing = err != nil
		sleep(ctx, troubleCheckInterval)
	}
}

func (r *reporter) postIfDue(ctx context.Context) error {
	hasAnswered := r.calls.latestAnswer().byNumber
	message := r.calls.trouble()
	isDue := message != r.posted || now() >= r.repeatAt
	if !hasAnswered || !isDue {
		return nil
	}
	var body troubleBody
	nextRepeat := neverExpires
	if message != "" {
		body.Message = &message
		nextRepeat = now() + r.calls.timing.repeatReport
	}
	if err := r.agent.post(ctx, "trouble", body); err != nil {
		// The post may have arrived all the same, so another is due whatever the message.
		r.repeatAt = 0
		return err
	}
	r.posted = message
	r.repeatAt = nextRepeat
	return nil
}
