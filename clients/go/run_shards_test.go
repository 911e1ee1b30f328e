package shardring

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"testing"
)

func TestAShardIsAcknowledgedOnlyWhenItsCallHasReturned(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(2)
	s.startOwningEverything()
	s.setShards(2, `"owns":{"-8":1,"c-":1},"releasing":{"8-c":1}`)
	s.waitForEvent("cancelled 2/4")
	s.expectCount("/v1/released", 0)

	s.slow.Clear()
	s.waitForEvent(`/v1/released {"generation":2}`)
	s.waitUntil("both headers", func() bool {
		return s.alwaysSentHeader && s.byNumberHeader == "true"
	})
}

func TestASlowShardDelaysNoOther(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.setShards(1, `"owns":{"-8":1}`)
	s.startShards()
	s.waitForStarts(4, 1, 0, 1)

	s.setShards(2, `"owns":{"c-":2},"releasing":{"-8":1}`)
	s.waitForEvent(`/v1/released {"generation":2,"ranges":["4-8"]}`)
	s.waitForStarts(4, 2, 3)
	s.expectCount("end 0/4", 0)
}

func TestShardsThatStayGoOnWhenTheirRangeIsCutAndJoined(t *testing.T) {
	s := newShardTest(t)
	s.startOwningEverything()
	s.setShards(2, `"owns":{"-2":1,"2-c":1,"c-":1}`)
	s.waitForMorePolls()
	s.setShards(3, `"owns":{"-c":1},"releasing":{"c-":1}`)
	s.waitForEvent(`/v1/released {"generation":3}`)
	s.expectCount("cancelled", 1)
	s.expectCount("start", 4)
}

func TestAShardRunsOnlyWhileAllOfItIsOwned(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.setShards(1, `"owns":{"-1":3,"1-2":9,"2-6":5}`)
	s.startShards()
	s.waitForStarts(4, 9, 0)
	s.expectCount("start", 1)

	// Even a small part of the shard has to wait for the call.
	s.setShards(2, `"owns":{"1-2":9,"2-6":5},"releasing":{"-1":3}`)
	s.waitForEvent("cancelled 0/4")
	s.expectCount("/v1/released", 0)
}

func TestBoundsAndEpochsAreExactWithThreeShards(t *testing.T) {
	const twoShards = `{"-aaaaaaaaaaaaaaab":1763596440927791001}`
	s := newShardTest(t)
	s.makeSlow(0)
	s.setAnswer(1, `"byNumber":true,"shardCount":3,"owns":`+twoShards)
	s.startShards()
	s.waitForStarts(3, 1763596440927791001, 0, 1)
	s.expectCount("start", 2)

	s.setAnswer(2, `"byNumber":true,"shardCount":3,"releasing":`+twoShards)
	s.waitForEvent(`/v1/released {"generation":2,"ranges":["5555555555555556-aaaaaaaaaaaaaaab"]}`)
}

func TestAShardThatComesBackWaitsForItsPreviousCall(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.startOwningEverything()
	s.setShards(5, `"owns":{"-":5}`)
	s.waitForStarts(4, 5, 1, 2, 3)
	s.expectCount("start 0/4", 1)

	s.slow.Clear()
	s.waitForStarts(4, 5, 0)
}

func TestANewCountWaitsForEveryCallUnderThePreviousOne(t *testing.T) {
	const immediate = `{"generation":1,"byNumber":true,"shardCount":%d,"owns":{"-":1}}`
	s := newShardTest(t)
	s.makeSlow(1)
	s.setRawAnswer(fmt.Sprintf(immediate, 2))
	s.startShards()
	s.waitForStarts(2, 1, 0, 1)

	s.setRawAnswer(fmt.Sprintf(immediate, 4))
	s.waitForEvent("end 0/2")
	s.expectCount("start", 2)
	s.slow.Clear()
	s.waitForStarts(4, 1, 0, 1, 2, 3)
}

func TestCallsAreCancelledWhenTheAnswerExpires(t *testing.T) {
	s := newShardTest(t)
	s.startOwningEverything()
	s.setRawAnswer(`{"byNumber":true,"shardCount":4,"owns":{"-":1},"validForMillis":500}`)
	s.waitForMorePolls()
	s.setRawAnswer("")
	s.waitForCount("end ", 4)

	s.setShards(2, `"owns":{"-":2}`)
	s.waitForStarts(4, 2, 0, 1, 2, 3)
}

func TestNothingStartsOnAnAnswerThatHasExpired(t *testing.T) {
	calls := newShardCalls(t.Context(), timing{healthyAfter: neverExpires})
	latest := &answer{shards: 2, owns: grants{Shard{Count: 1}.grant()}, deadline: neverExpires}
	calls.setAnswer(latest)
	begun := calls.beginDue()
	calls.end(begun[0], "no database")

	// The process is frozen with one shard in its back-off, and the other about to run.
	latest.deadline = now()
	if calls.mayRun(begun[1]) {
		t.Error("a call may run on an answer that has expired")
	}
	if again := calls.beginDue(); len(again) > 0 {
		t.Errorf("%+v was started on an answer that has expired", again[0].shard)
	}
}

func TestAPodWithoutALeaseStaysOutUntilItsCallsHaveReturned(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.startOwningEverything()
	s.setRawAnswer(`{"generation":2,"byNumber":true,"shardCount":4,"validForMillis":0}`)
	s.waitForLog(`until a callback returns" callback="the cancelled call of shard 0"`, 1)
	s.waitForPollingToStop()

	s.setShards(3, `"owns":{"-":3}`)
	s.slow.Clear()
	s.waitForStarts(4, 3, 0, 1, 2, 3)
}

func TestAStoppingWorkerKeepsItsLeaseUntilItsCallsHaveReturned(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.startOwningEverything()
	s.cancel()
	s.waitForCount("end ", 3)
	s.expectCount("/v1/leave", 0)

	s.slow.Clear()
	s.waitForEvent("ended")
	s.expectCountNow("/v1/leave", 1)
	s.expectCountNow("start", 4)
	s.expectCountNow("error", 0)
	s.waitForLog("shardring:", 0)
}

func TestAStoppingAgentIsToldWhenTheCallsHaveReturned(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.startOwningEverything()
	s.setShards(1, `"stopping":true`)
	s.waitForCount("end ", 3)
	s.expectCount("/v1/leave", 0)

	s.slow.Clear()
	s.waitForEvent("/v1/leave {}")
	s.setShards(2, `"owns":{"-":2}`)
	s.waitForStarts(4, 2, 0, 1, 2, 3)
}

func TestARefusalStopsTheWorkAndIsReturned(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.startOwningEverything()
	s.setReply("/v1/assignment", http.StatusConflict, `{"error":"ring r has no whole shards"}`)
	s.setReply("/v1/leave", http.StatusServiceUnavailable, `{"error":"not now"}`)
	s.waitForCount("end ", 3)
	s.expectCountNow("/v1/leave", 0)

	s.slow.Clear()
	s.waitForEvent("error cannot work by shard number: ring r has no whole shards")
	s.expectCountNow("/v1/leave", 1)
}

func TestAnAgentThatIsTooOldIsRefused(t *testing.T) {
	s := newShardTest(t)
	s.setAnswer(1, `"shardCount":4,"owns":{"-":1}`)
	ctx, cancel := context.WithTimeout(t.Context(), waitTimeout)
	defer cancel()
	err := RunShards(ctx, s.work, WithAgent(s.worker.Agent))

	expectErrorContaining(t, err, "upgrade the agent")
	if !errors.Is(err, ErrRefused) {
		t.Errorf("%v is not ErrRefused", err)
	}
	s.expectCountNow("start", 0)
	s.expectCountNow("/v1/leave", 1)
}

func TestRunShardsNeedsAFunction(t *testing.T) {
	expectErrorContaining(t, RunShards(t.Context(), nil), "needs a function")
}

func TestRunShardsUsesTheGivenLogger(t *testing.T) {
	s := newShardTest(t)
	s.setShards(1, `"warning":"no rights"`)
	s.startShards(WithLogger(slog.With("logger", "mine")))
	s.waitForLog(`logger=mine warning="no rights"`, 1)
}

func TestAShardThatIsAwaitedIsPostedOnceItsFunctionHasStarted(t *testing.T) {
	s := newShardTest(t)
	s.makeSlow(0)
	s.setShards(1, `"owns":{"-4":1,"c-":1}`)
	s.startShards()
	s.waitForStarts(4, 1, 0, 3)
	s.expectCount("/v1/acquired", 0)

	// Shard 0 cannot start again until its previous call has returned. Shard 1 is in two pieces.
	s.setShards(3, `"owns":{"-6":2,"6-8":3,"c-":1},"acquiring":{"-6":2,"6-8":3}`)
	s.waitForEvent(`/v1/acquired {"owns":{"4-6":2,"6-8":3}}`)
	s.expectCount(`/v1/acquired {"owns":{"-4"`, 0)

	// No further answer is needed.
	s.setReply("/v1/assignment", http.StatusServiceUnavailable, "{}")
	s.waitForLog("no answer from the agent", 1)
	s.slow.Clear()
	s.waitForEvent(`/v1/acquired {"owns":{"-4":2,"4-6":2,"6-8":3}}`)
}
