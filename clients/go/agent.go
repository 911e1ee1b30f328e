package shardring

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	// askTimeout is longer than the agent ever keeps a long poll waiting.
	askTimeout  = 110 * time.Second
	postTimeout = 5 * time.Second
	// retryDelay is the pause before a request that failed is sent again.
	retryDelay = 250 * time.Millisecond
)

// agentClient sends HTTP requests to the agent. Any goroutine may use it.
type agentClient struct {
	address string
	// lastWarnings maps each route to the warning in its last reply.
	lastWarnings *sync.Map
	// logger is nil for the default one.
	logger *slog.Logger
	// onRefused is set only if the application goes by shard number. If the agent refuses that,
	// ask passes the error to onRefused before it returns it.
	onRefused func(error)
}

// ErrRefused is wrapped by the error that [RunShards] returns if the ring has no whole shards, or
// the agent is too old.
var ErrRefused = errors.New("cannot work by shard number")

func (c agentClient) goesByNumber() bool {
	return c.onRefused != nil
}

func (c agentClient) log() *slog.Logger {
	return cmp.Or(c.logger, slog.Default())
}

// acknowledgement is the body of a post to "released" or "warm".
type acknowledgement struct {
	Generation uint64 `json:"generation"`
	// Ranges is left out to acknowledge everything that the generation asked for.
	Ranges []string `json:"ranges,omitempty"`
}

// acquiredBody is the body of a post to "acquired".
type acquiredBody struct {
	Owns map[string]uint64 `json:"owns"`
}

func acquiredBodyOf(ready grants) acquiredBody {
	body := acquiredBody{Owns: map[string]uint64{}}
	for _, grant := range ready {
		body.Owns[grant.Range.String()] = grant.Epoch
	}
	return body
}

// ask gets this pod's ranges. If previous is not nil, the request is a long poll: the agent
// answers when the generation passes that of previous, or when the Lease is renewed or lost.
func (c agentClient) ask(ctx context.Context, previous *answer) (*answer, error) {
	latest, err := c.getAssignment(ctx, previous)
	// An older agent ignores the header. The operator would then renumber the shards without
	// waiting for this pod to stop.
	if err == nil && c.goesByNumber() && !latest.byNumber {
		err = fmt.Errorf("%w: the agent at %s is too old: upgrade the agent", ErrRefused, c.address)
	}
	if errors.Is(err, ErrRefused) {
		c.onRefused(err)
	}
	return latest, err
}

func (c agentClient) getAssignment(ctx context.Context, previous *answer) (*answer, error) {
	path := "assignment"
	if previous != nil {
		path += fmt.Sprint("?after=", previous.generation)
	}
	sentAt := now()
	content, err := c.send(ctx, askTimeout, http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	return parseAnswer(content, sentAt)
}

// post sends a value as JSON to one of the agent's routes.
func (c agentClient) post(ctx context.Context, route string, body any) error {
	content, err := json.Marshal(body)
	if err != nil {
		return err
	}
	_, err = c.send(ctx, postTimeout, http.MethodPost, route, content)
	return err
}

// postLeave says that all work has stopped, so that the agent can give up the Lease.
func (c agentClient) postLeave(ctx context.Context) error {
	return c.post(ctx, "leave", struct{}{})
}

// leaveForGood posts "leave" as the worker's last request.
func (c agentClient) leaveForGood(ctx context.Context, last *answer) error {
	err := c.postLeave(context.WithoutCancel(ctx))
	if last.agentStopping {
		// An agent that is shutting down gives up the Lease by itself, and may have exited
		// already, so a failed post is no error.
		return nil
	}
	return err
}

// send makes one request, and returns the body of a successful reply.
func (c agentClient) send(
	ctx context.Context, timeout time.Duration, method, path string, body []byte,
) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	url := "http://" + c.address + "/v1/" + path
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	// This header makes the agent wait for "released" before it lets a range go to another pod.
	request.Header.Set("Shardring-Acknowledges", "true")
	if c.goesByNumber() {
		request.Header.Set("Shardring-By-Number", "true")
	}

	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, c.errorOf(response.StatusCode, content)
	}

	var reply struct{ Warning string }
	if err := json.Unmarshal(content, &reply); err != nil {
		return nil, fmt.Errorf("the reply is not a JSON object: check that %s is the agent: %w",
			c.address, err)
	}
	route, _, _ := strings.Cut(path, "?")
	c.logWarning(route, reply.Warning)
	return content, nil
}

// errorOf returns the error for a reply whose status is not 200.
func (c agentClient) errorOf(status int, content []byte) error {
	var reply struct{ Error string }
	if c.goesByNumber() && status == http.StatusConflict && json.Unmarshal(content, &reply) == nil {
		return fmt.Errorf("%w: %s", ErrRefused, reply.Error)
	}
	return fmt.Errorf("the agent said %d: %.500s", status, content)
}

// logWarning logs a warning only when it is new, because the agent repeats it in every reply for
// as long as its cause lasts.
func (c agentClient) logWarning(route, warning string) {
	previous, _ := c.lastWarnings.Swap(route, warning)
	if warning != "" && warning != previous {
		c.log().Warn("shardring: the agent warns", "warning", warning)
	}
}
