package shardring

import (
	"errors"
	"runtime"
	"testing"
	"time"
)

const (
	noTrouble     = `/v1/trouble {"message":null}`
	shard1Trouble = `/v1/trouble {"message":"shard 1 keeps failing: no database"}`
)

func noDatabase() error {
	return errors.New("no database")
}

func failuresInARow(count int) failures {
	var failed failures
	for range count {
		failed = failed.plusOne("no database", defaultTiming)
	}
	return failed
}

func TestTheDelayDoublesUpToThirtySeconds(t *testing.T) {
	delays := map[int]string{1: "100ms", 2: "200ms", 9: "25.6s", 10: "30s", 2000: "30s"}
	for count, want := range delays {
		if got := failuresInARow(count).delay.String(); got != want {
			t.Errorf("the delay after %d failures is %s, want %s", count, got, want)
		}
	}
}

func TestShardsAreReportedFromTheirFifthFailure(t *testing.T) {
	got := troubleMessage(map[int]failures{
		0: failuresInARow(4), 3: failuresInARow(5), 7: failuresInARow(6),
	})
	if want := "shard 3 keeps failing: no database (2 shards are failing)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEveryKindOfFailureIsLoggedAndTriedAgain(t *testing.T) {
	s := newShardTest(t)
	s.failing.Store(0, func() error { return nil })
	s.failing.Store(1, noDatabase)
	s.failing.Store(2, func() error { panic("out of range") })
	s.failing.Store(3, func() error { runtime.Goexit(); return nil })
	s.startOwningEverything()
	s.waitForLog(`shard=0 delay=200ms error="the function returned without being cancelled"`, 1)
	s.waitForLog(`shard=1 delay=200ms error="no database"`, 1)
	s.waitForLog(`delay=200ms error="panic: out of range"`, 1)
	s.waitForLog(`shard=3 delay=200ms error="the function called runtime.Goexit"`, 1)
}

func TestAShardInBackOffIsReleasedAtOnce(t *testing.T) {
	s := newShardTest(t)
	s.timing.firstDelay = time.Hour
	s.failing.Store(0, noDatabase)
	s.startOwningEverything()
	s.waitForLog("a shard failed", 1)
	s.expectCount("start 0/4", 1)
	s.setShards(2, `"owns":{"4-":1},"releasing":{"-4":1}`)
	s.waitForEvent(`/v1/released {"generation":2}`)
}

// startWithTrouble makes shard 1 fail until it is reported.
func startWithTrouble(t *testing.T) *shardTest {
	s := newShardTest(t)
	s.timing = timing{time.Millisecond, 10 * time.Millisecond, time.Hour, time.Millisecond}
	s.startOwningEverything()
	// This clears whatever a previous process has left with the agent.
	s.waitForEvent(noTrouble)

	s.failing.Store(1, noDatabase)
	s.setShards(2, `"owns":{"-4":1,"4-8":2,"8-":1}`)
	s.waitForEvent(shard1Trouble)
	return s
}

func TestTroubleIsRepeatedUntilTheShardHasRunForAWhile(t *testing.T) {
	s := startWithTrouble(t)
	s.failing.Clear()
	s.waitForCount(shard1Trouble, 3)
	s.expectCount(noTrouble, 1)

	s.calls.mu.Lock()
	s.calls.timing.healthyAfter = 50 * time.Millisecond
	s.calls.mu.Unlock()
	s.waitForCount(noTrouble, 2)
}

func TestTroubleEndsWhenTheShardLeaves(t *testing.T) {
	s := startWithTrouble(t)
	s.setShards(3, `"owns":{"-4":1,"8-":1},"releasing":{"4-8":2}`)
	s.waitForCount(noTrouble, 2)
}
