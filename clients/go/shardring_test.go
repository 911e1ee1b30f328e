package shardring

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

func TestVectors(t *testing.T) {
	var vectors struct {
		Tables []struct {
			Assignment json.RawMessage
			Keys       []struct {
				Key, Position, Owner string
				Shard                *int
				Epoch                uint64
				Standbys             []string
			}
		}
	}
	text, _ := os.ReadFile("../../testdata/vectors.json")
	if err := json.Unmarshal(text, &vectors); err != nil || len(vectors.Tables) == 0 {
		t.Fatal("no vectors:", err)
	}
	for _, table := range vectors.Tables {
		a, err := ParseAssignment(table.Assignment)
		if err != nil {
			t.Fatal(err)
		}
		for _, want := range table.Keys {
			got, owner, shard, standbys := a.Lookup(want.Key), "", -1, []string{}
			if got.Owner != nil {
				owner = got.Owner.Name
			}
			if want.Shard != nil {
				shard = *want.Shard
			}
			for _, member := range a.Standbys(want.Key) {
				standbys = append(standbys, member.Name)
			}
			if fmt.Sprintf("%016x", got.Position) != want.Position || got.Shard != shard || owner != want.Owner ||
				got.Epoch != want.Epoch || !slices.Equal(standbys, want.Standbys) {
				t.Errorf("got %+v, %v; want %+v", got, standbys, want)
			}
		}
	}
}

func TestBadTablesAreRefused(t *testing.T) {
	for text, cause := range map[string]string{
		`{"format":2,"members":7}`:                                       "format 2",
		`{"format":1,"hash":"crc"}`:                                      "unknown hash",
		`{"format":1,"hash":"md5","members":[{"owns":{"8-4":1}}]}`:       "not a range",
		`{"format":1,"hash":"md5","members":[{"owns":{"-8":1,"4-":2}}]}`: "overlap",
		`{"format":1,`: "not an assignment",
	} {
		if _, err := ParseAssignment([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

// The agent gives one answer after another, and then falls silent.
func TestWorkerFollowsAnswersUntilTheyRunOut(t *testing.T) {
	events, answers := make(chan string, 99), make(chan string, 9)
	var acknowledged atomic.Bool
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			if r.URL.Path != "/v1/released" || !acknowledged.Swap(true) {
				events <- r.URL.Path
			}
			fmt.Fprint(w, "{}")
			return
		}
		select {
		case text := <-answers:
			fmt.Fprint(w, text)
		case <-r.Context().Done():
		}
	}))
	defer agent.Close()
	worker := &Worker{
		Agent:   agent.Listener.Addr().String(),
		Acquire: func(_ context.Context, g Grant) error { events <- fmt.Sprint("+", g.Range, " ", g.Epoch); return nil },
		Release: func(g Grant) { events <- fmt.Sprint("-", g.Range, " ", g.Epoch) },
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go worker.Run(ctx)
	step := func(answer string, epoch uint64, wanted ...string) {
		t.Helper()
		answers <- answer
		for _, want := range wanted {
			if got := <-events; got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		// Its position starts with 4.
		if got, _ := worker.Owns("abc"); got != epoch {
			t.Fatalf("abc has epoch %d, want %d", got, epoch)
		}
	}
	step(`{"owns":{"-8":1,"8-":2},"validForMillis":99000}`, 1, "+-8 1", "+8- 2")
	step(`{"owns":{"-2":1,"4-8":1,"8-":2},"releasing":{"2-4":1},"validForMillis":99000}`, 1, "-2-4 1", "/v1/released")
	step(`{"owns":{"4-8":1},"validForMillis":99000}`, 1, "--2 1", "-8- 2")
	step(`{"owns":{"4-8":1},"validForMillis":300}`, 0, "-4-8 1")
	cancel()
	step("{}", 0, "/v1/leave")
}
