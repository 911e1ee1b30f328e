package shardring

import (
	"encoding/json"
	"math"
	"time"
)

// neverExpires is the deadline of an answer under Immediate handoff. An agent that restarts while
// the API server is down says nothing for the whole outage. If the answer expired meanwhile, this
// pod would stop serving its keys, and no other pod would take them over.
const neverExpires = time.Duration(math.MaxInt64)

// answer is what the agent says about this pod. The zero value means that there is no answer yet.
type answer struct {
	generation uint64
	hash       Hash
	shards     int
	// owns has the ranges that this pod may work on until the deadline.
	owns grants
	// releasing has the ranges whose next owner is waiting for this pod to stop.
	releasing grants
	// acquiring has the ranges whose requests wait in the agent's proxy until they are acquired.
	acquiring grants
	// toWarm has the incoming ranges that Warm should be called for. Their epochs are 0.
	toWarm grants
	// exclusive is true if the ring uses Exclusive handoff.
	exclusive bool
	// agentStopping is true if the agent is shutting down, and waits for the work to stop.
	agentStopping bool
	// byNumber is true if the agent has understood that the application goes by shard number.
	byNumber bool
	// deadline is when the answer expires, on the clock of now.
	deadline time.Duration
}

// ownedNow returns the ranges that this pod may work on: none, once the answer has expired.
func (a *answer) ownedNow() grants {
	if now() >= a.deadline {
		return nil
	}
	return a.owns
}

// answerBody is the JSON that the agent returns from GET /v1/assignment.
type answerBody struct {
	Generation    uint64
	Hash          Hash
	ShardCount    int
	Owns          map[Range]uint64
	Releasing     map[Range]uint64
	Acquiring     map[Range]uint64
	Incoming      map[Range]string
	WarmupSeconds *int
	// ValidForMillis is present only under Exclusive handoff.
	ValidForMillis *int64
	Stopping       bool
	ByNumber       bool
}

// parseAnswer reads the reply to a request that was sent at sentAt. The answer's lifetime counts
// from then, because there is no knowing how long the reply took to arrive.
func parseAnswer(content []byte, sentAt time.Duration) (*answer, error) {
	var body answerBody
	if err := json.Unmarshal(content, &body); err != nil {
		return nil, err
	}
	return &answer{
		generation:    body.Generation,
		hash:          body.Hash,
		shards:        body.ShardCount,
		owns:          grantsOf(body.Owns),
		releasing:     grantsOf(body.Releasing),
		acquiring:     grantsOf(body.Acquiring),
		toWarm:        body.rangesToWarm(),
		exclusive:     body.ValidForMillis != nil,
		agentStopping: body.Stopping,
		byNumber:      body.ByNumber,
		deadline:      body.deadline(sentAt),
	}, nil
}

func (b *answerBody) deadline(sentAt time.Duration) time.Duration {
	if b.ValidForMillis == nil {
		return neverExpires
	}
	validFor := time.Duration(*b.ValidForMillis) * time.Millisecond
	// The deadline comes a tenth early, which leaves Release time to stop the work.
	return sentAt + validFor*9/10
}

func (b *answerBody) rangesToWarm() grants {
	// An older agent does not send warmupSeconds. A move may then be waiting for Warm, so only an
	// explicit zero turns warming off.
	if b.WarmupSeconds != nil && *b.WarmupSeconds <= 0 {
		return nil
	}
	var list []Grant
	for r := range b.Incoming {
		list = append(list, Grant{Range: r})
	}
	return sortGrants(list)
}

func grantsOf(epochs map[Range]uint64) grants {
	var list []Grant
	for r, epoch := range epochs {
		list = append(list, Grant{Range: r, Epoch: epoch})
	}
	return sortGrants(list)
}
