// The client of a WebSocket room.

package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/gorilla/websocket"

	"shardring.dev/e2e/traffic/counter"
)

const messageInterval = 300 * time.Millisecond

type roomClient struct {
	dialer
	address  string
	messages int
}

func (c *roomClient) send(stopping context.Context, id, key string) error {
	opener := websocket.Dialer{NetDialContext: c.dial, HandshakeTimeout: answerTimeout}
	headers := http.Header{}
	headers.Set(counter.IDHeader, id)
	socket, response, err := opener.Dial("ws://"+c.address+counter.RoomsPath+key, headers)
	if err != nil && response != nil {
		body, _ := io.ReadAll(response.Body)
		return fmt.Errorf("%w: %s: %s", err, response.Status, body)
	}
	if err != nil {
		return err
	}
	defer socket.Close()

	go c.talk(stopping, socket, id)
	return listen(socket, id)
}

// Each WebSocket has a new connection anyway.
func (c *roomClient) disconnect() {}

// talk sends the client's messages, and then begins to close the WebSocket. If that fails, it is
// listen that says why.
func (c *roomClient) talk(stopping context.Context, socket *websocket.Conn, id string) {
	for range c.messages {
		if err := socket.WriteMessage(websocket.TextMessage, []byte(id)); err != nil {
			return
		}
		time.Sleep(messageInterval)
		if stopping.Err() != nil {
			break
		}
	}
	goodbye := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
	socket.WriteMessage(websocket.CloseMessage, goodbye)
}

// listen reads until the WebSocket ends. It must have brought back one of the client's own messages,
// and must end with a close frame.
func listen(socket *websocket.Conn, id string) error {
	hasWorked := false
	for {
		socket.SetReadDeadline(time.Now().Add(answerTimeout))
		_, message, err := socket.ReadMessage()
		switch {
		case err == nil:
			hasWorked = hasWorked || string(message) == id
		case !hasWorked:
			return fmt.Errorf("before any message came back: %w", err)
		case websocket.IsCloseError(err, websocket.CloseNormalClosure):
			return nil
		case websocket.IsCloseError(err, websocket.CloseServiceRestart, websocket.CloseGoingAway):
			return errClosedProperly
		default:
			return err
		}
	}
}
