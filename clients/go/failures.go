package shardring

import (
	"fmt"
	"slices"
	"time"
)

// failuresToReport is how many times in a row a shard must fail before it is reported.
const failuresToReport = 5

// timing has the times that decide what follows a failure. Tests change them.
type timing struct {
	// firstDelay is the pause after one failure. It doubles with each, up to longestDelay.
	firstDelay   time.Duration
	longestDelay time.Duration
	// healthyAfter is how long a call must last to make up for the failures before it.
	healthyAfter time.Duration
	// repeatReport is how often trouble is posted again, because an agent that restarts forgets it.
	repeatReport time.Duration
}

var defaultTiming = timing{
	firstDelay:   100 * time.Millisecond,
	longestDelay: 30 * time.Second,
	healthyAfter: 10 * time.Second,
	repeatReport: 5 * time.Second,
}

// failures describes the failures in a row of one shard's function. The zero value means none.
type failures struct {
	count     int
	lastCause string
	// delay is the time between the last failure and the next call.
	delay   time.Duration
	retryAt time.Duration
}

// plusOne counts a call that has just failed.
func (f failures) plusOne(cause string, timing timing) failures {
	delay := timing.firstDelay
	if f.count > 0 {
		delay = min(2*f.delay, timing.longestDelay)
	}
	return failures{count: f.count + 1, lastCause: cause, delay: delay, retryAt: now() + delay}
}

// troubleMessage returns the text for the ring's status, which is empty if no shard keeps failing.
func troubleMessage(byNumber map[int]failures) string {
	var failing []int
	for number, failed := range byNumber {
		if failed.count >= failuresToReport {
			failing = append(failing, number)
		}
	}
	if len(failing) == 0 {
		return ""
	}
	first := slices.Min(failing)
	message := fmt.Sprintf("shard %d keeps failing: %.200s", first, byNumber[first].lastCause)
	if len(failing) > 1 {
		message += fmt.Sprintf(" (%d shards are failing)", len(failing))
	}
	return message
}
