// This file has the shard function that the tests of RunShards share.
//
// Unless a test says otherwise the ring has four shards: "-4", "4-8", "8-c" and "c-".

package shardring

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"
)

// shardTest runs RunShards against a fake agent. Its function records events such as
// "start 1/4 epoch 7", "cancelled 1/4" and "end 1/4".
type shardTest struct {
	*fakeAgent
	timing timing
	// slow has the numbers of the shards whose calls do not return when they are cancelled.
	slow sync.Map
	// failing maps the numbers of some shards to a func() error, which they run instead of working.
	failing sync.Map
	// calls and cancel are set by startShards.
	calls  *shardCalls
	cancel context.CancelFunc
}

func newShardTest(t *testing.T) *shardTest {
	s := &shardTest{fakeAgent: newFakeAgent(t), timing: defaultTiming}
	s.setShards(0, "")
	return s
}

// setShards sets an answer with four shards under Exclusive handoff, with some more JSON fields.
func (s *shardTest) setShards(generation int, fields string) {
	if fields != "" {
		fields = "," + fields
	}
	s.setAnswer(generation, `"byNumber":true,"shardCount":4`+fields)
}

func (s *shardTest) startShards(options ...Option) {
	started := make(chan struct{})
	s.start(func(ctx context.Context) error {
		ctx, s.cancel = context.WithCancel(ctx)
		useTestTiming := func(runner *shardRunner) {
			runner.calls.timing = s.timing
			s.calls = runner.calls
			close(started)
		}
		return RunShards(ctx, s.work, append(options, WithAgent(s.worker.Agent), useTestTiming)...)
	})
	s.t.Cleanup(s.slow.Clear)
	<-started
}

func (s *shardTest) startOwningEverything() {
	s.setShards(1, `"owns":{"-":1}`)
	s.startShards()
	s.waitForStarts(4, 1, 0, 1, 2, 3)
}

func (s *shardTest) work(ctx context.Context, shard Shard) error {
	name := fmt.Sprintf("%d/%d", shard.Number, shard.Count)
	fail, isFailing := s.failing.Load(shard.Number)
	s.record("start", name, "epoch", shard.Epoch)
	if isFailing {
		return fail.(func() error)()
	}
	<-ctx.Done()
	s.record("cancelled", name)
	for s.isSlow(shard.Number) {
		time.Sleep(time.Millisecond)
	}
	s.record("end", name)
	return ctx.Err()
}

func (s *shardTest) makeSlow(number int) {
	s.slow.Store(number, true)
}

func (s *shardTest) isSlow(number int) bool {
	_, found := s.slow.Load(number)
	return found
}

func (s *shardTest) waitForStarts(count int, epoch uint64, numbers ...int) {
	s.t.Helper()
	for _, number := range numbers {
		s.waitForEvent(fmt.Sprintf("start %d/%d epoch %d", number, count, epoch))
	}
}

func (s *shardTest) waitForCount(prefix string, count int) {
	s.t.Helper()
	s.waitUntil(fmt.Sprint(count, " of ", prefix), func() bool {
		return s.countLocked(prefix) >= count
	})
}
