// Package counter has the names that the server and its clients agree on.
//
// The gRPC service uses only well-known message types, so it needs no generated code.
package counter

const (
	// IDHeader names a request. It is a header of HTTP, and metadata of gRPC.
	IDHeader = "x-request-id"
	// KeyHeader has the key. A WebSocket has its key in its path instead.
	KeyHeader = "x-tenant"

	// CountPath takes a POST, and answers with the key's new count.
	CountPath = "/count"
	// RoomsPath is followed by a key. It opens a WebSocket, whose messages go to all in the room.
	RoomsPath = "/rooms/"

	// Service is the gRPC service. Its methods take Empty, and answer with a count as UInt64Value.
	// They end with the request's ID in a trailer that is named as IDHeader.
	Service = "traffic.Counter"
	// UnaryMethod counts once.
	UnaryMethod = "Count"
	// StreamMethod counts once for each message that the client sends.
	StreamMethod = "CountEach"
)
