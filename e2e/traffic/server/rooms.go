// A WebSocket room for each key. Members hear each other only if they are on the same pod.

package main

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"shardring.dev/e2e/traffic/counter"
)

const (
	writeTimeout = 10 * time.Second
	// A handler goes on for this long after its WebSocket has closed, as if it saved the room.
	leavingTime = 100 * time.Millisecond
)

type member = websocket.Conn

type rooms struct {
	journal  *journal
	stopping context.Context

	// The lock also keeps two handlers from writing to one member at once.
	lock sync.Mutex
	// members has the key of each member's room.
	members map[*member]string
}

func (r *rooms) serve(response http.ResponseWriter, request *http.Request) {
	key := request.PathValue("key")
	end := r.journal.start(request.Header.Get(counter.IDHeader), key)
	defer end()

	var upgrader websocket.Upgrader
	socket, err := upgrader.Upgrade(response, request, nil)
	if err != nil {
		return
	}
	r.join(socket, key)
	defer r.leave(socket)
	cancelGoodbye := context.AfterFunc(r.stopping, func() { sayGoingAway(socket) })
	defer cancelGoodbye()

	for {
		_, message, err := socket.ReadMessage()
		if err != nil {
			return
		}
		r.broadcast(key, message)
	}
}

func (r *rooms) join(socket *member, key string) {
	r.lock.Lock()
	defer r.lock.Unlock()
	r.members[socket] = key
}

func (r *rooms) leave(socket *member) {
	r.lock.Lock()
	delete(r.members, socket)
	r.lock.Unlock()
	socket.Close()
	time.Sleep(leavingTime)
}

func (r *rooms) broadcast(key string, message []byte) {
	r.lock.Lock()
	defer r.lock.Unlock()
	for socket, room := range r.members {
		if room == key {
			// If a member has gone, its own handler finds that out.
			socket.SetWriteDeadline(time.Now().Add(writeTimeout))
			socket.WriteMessage(websocket.TextMessage, message)
		}
	}
}

func sayGoingAway(socket *member) {
	message := websocket.FormatCloseMessage(websocket.CloseGoingAway, "")
	socket.WriteControl(websocket.CloseMessage, message, time.Now().Add(writeTimeout))
}
