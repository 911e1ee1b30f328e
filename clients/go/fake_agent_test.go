// This file has the fake agent and the helpers that the other tests share.
//
// The tests write ranges as the assignment does: "-" is the whole key space, "-8" is its first
// half, "8-c" is the next quarter, and "c-" is the last.

package shardring

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	// testKey has a position that starts with 4, so it is in ranges such as "-8" and "4-c".
	testKey = "abc"
	// longPollDelay is how long the fake agent keeps each request waiting.
	longPollDelay = 2 * time.Millisecond
	// pollingStoppedAfter is a pause between polls that is over a hundred times the usual one.
	pollingStoppedAfter = 300 * time.Millisecond
	// waitTimeout is how long a test waits for something to happen before it fails.
	waitTimeout = 20 * time.Second
)

// fakeAgent is an HTTP server that answers every poll with the answer that the test last set. It
// records the worker's posts and callbacks in one list of events, and captures the log.
type fakeAgent struct {
	t      *testing.T
	worker *Worker

	// mu guards every field below it.
	mu      sync.Mutex
	answer  string
	replies map[string]fakeReply
	// events has entries such as `acquire -8` and `/v1/released {"generation":2}`.
	events     []string
	polls      int
	lastPollAt time.Time
	// alwaysSentHeader stays true while every request has had Shardring-Acknowledges.
	alwaysSentHeader bool
	// byNumberHeader is the value of Shardring-By-Number in the last poll.
	byNumberHeader string
	log            bytes.Buffer
}

// fakeReply is the reply to the requests to one path.
type fakeReply struct {
	status int
	body   string
}

// newFakeAgent starts an agent, and makes a worker whose callbacks only record that they ran.
func newFakeAgent(t *testing.T) *fakeAgent {
	f := &fakeAgent{t: t, replies: map[string]fakeReply{}, alwaysSentHeader: true}
	f.setAnswer(0, "")
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)

	previousLogger := slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(f, nil)))
	t.Cleanup(func() { slog.SetDefault(previousLogger) })

	f.worker = &Worker{
		Agent: server.Listener.Addr().String(),
		Acquire: func(_ context.Context, grant Grant) error {
			f.record("acquire", grant.Range)
			return nil
		},
		Release: func(grant Grant) { f.record("release", grant.Range) },
		Warm:    func(_ context.Context, r Range) { f.record("warm", r) },
	}
	return f
}

func (f *fakeAgent) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	time.Sleep(longPollDelay)
	f.mu.Lock()
	defer f.mu.Unlock()
	if r.Header.Get("Shardring-Acknowledges") != "true" {
		f.alwaysSentHeader = false
	}
	reply := fakeReply{status: http.StatusOK, body: "{}"}
	if r.Method == http.MethodGet {
		f.polls++
		f.lastPollAt = time.Now()
		f.byNumberHeader = r.Header.Get("Shardring-By-Number")
		reply.body = f.answer
	} else {
		f.events = append(f.events, r.URL.Path+" "+string(body))
	}
	if set, ok := f.replies[r.URL.Path]; ok {
		reply = set
	}
	w.WriteHeader(reply.status)
	fmt.Fprint(w, reply.body)
}

// Write receives the lines of the log.
func (f *fakeAgent) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(line)
}

// startWorker runs the worker in the background. Calling stop ends it, and waits for Run to return.
func (f *fakeAgent) startWorker() (stop func()) {
	return f.start(f.worker.Run)
}

// start is like startWorker, for any function that runs until its context ends.
func (f *fakeAgent) start(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	go f.runWorker(ctx, run)
	stop = func() {
		cancel()
		f.waitForEvent("ended")
	}
	f.t.Cleanup(stop)
	return stop
}

// runWorker calls run, and records how it ends.
func (f *fakeAgent) runWorker(ctx context.Context, run func(context.Context) error) {
	defer func() {
		if cause := recover(); cause != nil {
			f.record("panic", cause)
		}
		f.record("ended")
	}()
	if err := run(ctx); err != nil {
		f.record("error", err)
	}
}

// newGate returns a channel for a callback to block on, until open is called or the test ends.
func (f *fakeAgent) newGate() (gate <-chan struct{}, open func()) {
	ctx, cancel := context.WithCancel(f.t.Context())
	return ctx.Done(), cancel
}

// setAnswer sets an answer under Exclusive handoff, with some more JSON fields.
func (f *fakeAgent) setAnswer(generation int, fields string) {
	if fields != "" {
		fields = "," + fields
	}
	f.setRawAnswer(fmt.Sprintf(`{"generation":%d,"validForMillis":99000%s}`, generation, fields))
}

func (f *fakeAgent) setRawAnswer(answer string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answer = answer
}

func (f *fakeAgent) setReply(path string, status int, body string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.replies[path] = fakeReply{status: status, body: body}
}

// record adds an event, made of the words with spaces between them.
func (f *fakeAgent) record(words ...any) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.events = append(f.events, strings.TrimSpace(fmt.Sprintln(words...)))
}

// waitUntil fails the test unless a condition becomes true. The condition runs under the lock.
func (f *fakeAgent) waitUntil(what string, condition func() bool) {
	f.t.Helper()
	deadline := time.Now().Add(waitTimeout)
	for {
		f.mu.Lock()
		met := condition()
		events := slices.Clone(f.events)
		f.mu.Unlock()
		if met {
			return
		}
		if time.Now().After(deadline) {
			f.t.Fatalf("gave up waiting for %s; saw %q", what, slices.Compact(events))
		}
		time.Sleep(time.Millisecond)
	}
}

func (f *fakeAgent) waitForEvent(event string) {
	f.t.Helper()
	f.waitUntil(event, func() bool { return slices.Contains(f.events, event) })
}

// waitForEpoch waits until the worker owns testKey under an epoch. Epoch 0 means not owning it.
func (f *fakeAgent) waitForEpoch(want uint64) {
	f.t.Helper()
	f.waitUntil(fmt.Sprint("epoch ", want), func() bool {
		epoch, _ := f.worker.Owns(testKey)
		return epoch == want
	})
}

// waitForLog waits until a text is in the log exactly so many times.
func (f *fakeAgent) waitForLog(text string, times int) {
	f.t.Helper()
	f.waitUntil(fmt.Sprintf("%q in the log %d times", text, times), func() bool {
		return strings.Count(f.log.String(), text) == times
	})
}

func (f *fakeAgent) waitForMorePolls() {
	f.t.Helper()
	f.mu.Lock()
	enough := f.polls + 10
	f.mu.Unlock()
	f.waitUntil("more requests", func() bool { return f.polls >= enough })
}

func (f *fakeAgent) waitForPollingToStop() {
	f.t.Helper()
	f.waitUntil("the requests to stop", func() bool {
		return time.Since(f.lastPollAt) > pollingStoppedAfter
	})
}

// expectCount checks how many events start with a prefix. It first lets the worker poll some more,
// so that an event that should not happen has had time to.
func (f *fakeAgent) expectCount(prefix string, want int) {
	f.t.Helper()
	f.waitForMorePolls()
	f.expectCountNow(prefix, want)
}

// expectCountNow checks how many events start with a prefix, without waiting.
func (f *fakeAgent) expectCountNow(prefix string, want int) {
	f.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	if got := f.countLocked(prefix); got != want {
		events := slices.Compact(slices.Clone(f.events))
		f.t.Fatalf("%d events start with %q, want %d: %q", got, prefix, want, events)
	}
}

// countLocked counts the events that start with a prefix. The caller must have the lock.
func (f *fakeAgent) countLocked(prefix string) int {
	count := 0
	for _, event := range f.events {
		if strings.HasPrefix(event, prefix) {
			count++
		}
	}
	return count
}

func expectErrorContaining(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one that contains %q", err, text)
	}
}
