package shardring

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"time"
)

// Above the longest that the agent keeps a request waiting.
const callTimeout = 110 * time.Second

// answer is what the agent says of this pod.
type answer struct {
	Generation     uint64
	Hash           Hash
	ShardCount     int
	Owns           map[Range]uint64
	Releasing      map[Range]uint64
	Incoming       map[Range]string
	ValidForMillis *int64

	grants   grants
	deadline time.Duration
}

// owned gives nothing once the answer has run out.
func (a *answer) owned() grants {
	if a == nil || now() >= a.deadline {
		return nil
	}
	return a.grants
}

func (w *Worker) call(ctx context.Context, timeout time.Duration, method, path string, body, reply any) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var content []byte
	if body != nil {
		var err error
		if content, err = json.Marshal(body); err != nil {
			return err
		}
	}
	url := "http://" + cmp.Or(w.Agent, "127.0.0.1:7420") + "/v1/" + path
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(content))
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if content, err = io.ReadAll(response.Body); err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the agent said %d: %.500s", response.StatusCode, content)
	}
	return json.Unmarshal(content, reply)
}

func (w *Worker) post(ctx context.Context, path string, body any) error {
	return w.call(ctx, 5*time.Second, http.MethodPost, path, body, new(struct{}))
}

// ask waits for news since the last answer, if there is one.
func (w *Worker) ask(ctx context.Context, last *answer) (*answer, error) {
	path := "assignment"
	if last != nil {
		path += fmt.Sprint("?after=", last.Generation)
	}
	a, sent := &answer{deadline: math.MaxInt64}, now()
	if err := w.call(ctx, callTimeout, http.MethodGet, path, nil, a); err != nil {
		return nil, err
	}
	if a.ValidForMillis != nil {
		// The last tenth is time for Release.
		a.deadline = sent + time.Duration(*a.ValidForMillis)*time.Millisecond*9/10
	}
	for r, epoch := range a.Owns {
		a.grants = append(a.grants, Grant{r, epoch})
	}
	sorted(a.grants)
	return a, nil
}
