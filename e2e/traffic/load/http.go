// The client of plain HTTP.

package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"shardring.dev/e2e/traffic/counter"
)

type httpClient struct {
	dialer
	url    string
	client http.Client
}

func newHTTPClient(address string) *httpClient {
	c := &httpClient{url: "http://" + address + counter.CountPath}
	c.client.Timeout = answerTimeout
	c.client.Transport = &http.Transport{DialContext: c.dial, MaxConnsPerHost: 1}
	return c
}

func (c *httpClient) send(_ context.Context, id, key string) error {
	request, err := http.NewRequest(http.MethodPost, c.url, strings.NewReader("one more"))
	if err != nil {
		return err
	}
	// net/http cannot send a request again if it cannot get the body again.
	request.GetBody = nil
	request.Header.Set(counter.IDHeader, id)
	request.Header.Set(counter.KeyHeader, key)

	response, err := c.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", response.Status, body)
	}
	_, err = strconv.Atoi(string(body))
	return err
}

func (c *httpClient) disconnect() {
	c.client.CloseIdleConnections()
}
