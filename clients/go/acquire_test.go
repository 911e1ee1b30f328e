// These tests cover an Acquire that is slow, hangs or fails.

package shardring

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"
)

// hangAcquire makes the Acquire of one range block until finish is called.
func hangAcquire(agent *fakeAgent, rangeText string) (finish func()) {
	gate, open := agent.newGate()
	agent.worker.Acquire = func(_ context.Context, grant Grant) error {
		agent.record("acquire", grant.Range)
		if grant.Range.String() == rangeText {
			<-gate
		}
		return nil
	}
	return open
}

func TestARangeTakenAwayDuringASlowAcquireIsReleasedFirst(t *testing.T) {
	agent := newFakeAgent(t)
	finish := hangAcquire(agent, "-8")
	agent.setAnswer(1, `"owns":{"-8":1,"c-":1}`)
	agent.startWorker()
	agent.waitForEvent("acquire -8")

	// Work never started on "c-", so only that range can be acknowledged at once.
	agent.setAnswer(2, `"releasing":{"-8":1,"c-":1}`)
	agent.waitForEvent(`/v1/released {"generation":2,"ranges":["c-"]}`)
	agent.expectCount(`/v1/released {"generation":2}`, 0)

	finish()
	agent.waitForEvent(`/v1/released {"generation":2}`)
	agent.expectCountNow("release -8", 1)
	agent.expectCount("acquire c-", 0)
}

func TestAHungAcquireKeepsThePodOutAfterTheStallTimeout(t *testing.T) {
	agent := newFakeAgent(t)
	agent.worker.StallTimeout = 50 * time.Millisecond
	finish := hangAcquire(agent, "-")
	agent.setAnswer(1, `"owns":{"-":1}`)
	agent.startWorker()
	agent.waitForLog("staying out of the ring", 1)
	agent.waitForPollingToStop()

	// The pod joins again when the call returns.
	finish()
	agent.waitForMorePolls()
}

func TestAFailedAcquireIsTriedAgainAndDelaysNothingElse(t *testing.T) {
	agent := newFakeAgent(t)
	var databaseIsUp atomic.Bool
	agent.worker.Acquire = func(_ context.Context, grant Grant) error {
		agent.record("acquire", grant.Range)
		if grant.Range.String() == "-8" && !databaseIsUp.Load() {
			return errors.New("no database")
		}
		return nil
	}

	// While "-8" fails, the other ranges are still acquired and warmed.
	agent.setAnswer(1, `"owns":{"-8":1,"8-c":2},"incoming":{"c-":"b"},"warmupSeconds":9`)
	agent.startWorker()
	agent.waitForEvent("acquire 8-c")
	agent.waitForEvent(`/v1/warm {"generation":1}`)
	agent.waitForEpoch(0)

	databaseIsUp.Store(true)
	agent.waitForEpoch(1)
	agent.expectCount("acquire 8-c", 1)
}

func TestAnAcquireThatKeepsFailingMakesThePodLeaveAndComeBack(t *testing.T) {
	agent := newFakeAgent(t)
	agent.worker.StallTimeout = 50 * time.Millisecond
	agent.worker.Acquire = func(_ context.Context, grant Grant) error {
		if grant.Epoch == 2 {
			return errors.New("no database")
		}
		return nil
	}

	// The pod also releases the range that it did acquire, before it leaves.
	agent.setAnswer(2, `"owns":{"-8":1,"8-":2}`)
	agent.startWorker()
	agent.waitForEvent("release -8")
	agent.waitForEvent("/v1/leave {}")

	agent.setAnswer(3, `"owns":{"-":3}`)
	agent.waitForEpoch(3)
}

func TestARangeThatIsAwaitedIsPostedAsSoonAsItsAcquireHasReturned(t *testing.T) {
	agent := newFakeAgent(t)
	finish := hangAcquire(agent, "c-")
	agent.setAnswer(2, `"owns":{"-8":1,"c-":2},"acquiring":{"4-8":1,"c-":2}`)
	agent.startWorker()
	agent.waitForEvent(`/v1/acquired {"owns":{"4-8":1}}`)
	agent.expectCount(`/v1/acquired {"owns":{"4-8":1,`, 0)

	// No further answer is needed.
	agent.setReply("/v1/assignment", 503, "{}")
	agent.waitForLog("no answer from the agent", 1)
	finish()
	agent.waitForEvent(`/v1/acquired {"owns":{"4-8":1,"c-":2}}`)
}

func TestAcquiredIsPostedOnlyWhenAskedForAndAgainForEachAnswerThatAsks(t *testing.T) {
	agent := newFakeAgent(t)
	agent.setRawAnswer(`{"generation":1,"owns":{"-":1}}`)
	agent.startWorker()
	agent.waitForEpoch(1)
	agent.expectCount("/v1/acquired", 0)

	agent.setRawAnswer(`{"generation":1,"owns":{"-":1},"acquiring":{"-":1}}`)
	agent.waitUntil("more posts", func() bool { return agent.countLocked("/v1/acquired") > 2 })
	agent.expectCountNow("acquire -", 1)
}

func TestARangeIsNotPostedAsAcquiredUnderAnEpochThatItWasNotAcquiredWith(t *testing.T) {
	agent := newFakeAgent(t)
	gate, open := agent.newGate()
	agent.worker.Acquire = func(_ context.Context, grant Grant) error {
		agent.record("acquire", grant.Range)
		if grant.Range.String() == "8-" {
			<-gate
		}
		return nil
	}
	agent.setAnswer(1, `"owns":{"-4":1,"8-":1}`)
	agent.startWorker()
	agent.waitForEvent("acquire 8-")

	agent.setAnswer(2, `"owns":{"-4":2,"8-":1},"acquiring":{"-4":2}`)
	agent.expectCount("/v1/acquired", 0)
	open()
	agent.waitForEvent(`/v1/acquired {"owns":{"-4":2}}`)
}
