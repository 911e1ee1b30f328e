// Package shardring reads a ring's assignment, and follows the shardring agent.
//
// [ParseAssignment] is for finding keys' owners. A [Worker] is for owning keys.
package shardring

import (
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// Hash names the way that a key becomes a position.
type Hash string

// The hashes that a ring can have.
const (
	XXH64 Hash = "xxh64"
	MD5   Hash = "md5"
)

// Position gives a key's place on the ring.
func (h Hash) Position(key string) uint64 {
	if h == MD5 {
		digest := md5.Sum([]byte(key))
		return uint64(binary.LittleEndian.Uint32(digest[:])) << 32
	}
	return xxhash.Sum64String(key)
}

// Member is a pod in the ring.
type Member struct {
	Name    string
	UID     string
	Address string
	Zone    string
	// Owns has the epoch of each range.
	Owns    map[Range]uint64
	Standby []Range
}

// Assignment is the published table. It is safe for concurrent lookups.
type Assignment struct {
	Ring       string
	Generation uint64
	Mode       string
	Hash       Hash
	// Shards is 0 under the Ring strategy.
	Shards  int
	Members []*Member

	grants grants
	owners []*Member
}

// Route is where a key belongs.
type Route struct {
	Position uint64
	// Shard is -1 under the Ring strategy.
	Shard int
	// Owner is nil while the key has none.
	Owner *Member
	Epoch uint64
}

// ParseAssignment reads the text of assignment.json.
func ParseAssignment(text []byte) (*Assignment, error) {
	var head struct{ Format int }
	if err := json.Unmarshal(text, &head); err != nil {
		return nil, fmt.Errorf("not an assignment: %w", err)
	}
	if head.Format != 1 {
		return nil, fmt.Errorf("the assignment has format %d, and this client reads 1", head.Format)
	}
	a := new(Assignment)
	if err := json.Unmarshal(text, a); err != nil {
		return nil, fmt.Errorf("not an assignment: %w", err)
	}
	if a.Hash != XXH64 && a.Hash != MD5 {
		return nil, fmt.Errorf("the assignment has the unknown hash %.40q", a.Hash)
	}
	if a.Shards < 0 || slices.Contains(a.Members, nil) {
		return nil, fmt.Errorf("not an assignment: its shards are negative, or a member is null")
	}
	type owned struct {
		Grant
		owner *Member
	}
	var all []owned
	for _, member := range a.Members {
		for r, epoch := range member.Owns {
			all = append(all, owned{Grant{r, epoch}, member})
		}
	}
	slices.SortFunc(all, func(a, b owned) int { return cmp.Compare(a.First, b.First) })
	for i, it := range all {
		if i > 0 && it.First <= all[i-1].Last {
			return nil, fmt.Errorf("ranges overlap: %v and %v", all[i-1].Range, it.Range)
		}
		a.grants, a.owners = append(a.grants, it.Grant), append(a.owners, it.owner)
	}
	return a, nil
}

// Lookup finds a key's owner.
func (a *Assignment) Lookup(key string) Route {
	route := Route{Position: a.Hash.Position(key), Shard: -1}
	if a.Shards > 0 {
		route.Shard = shardOf(route.Position, a.Shards)
	}
	if index, ok := a.grants.at(route.Position); ok {
		route.Owner, route.Epoch = a.owners[index], a.grants[index].Epoch
	}
	return route
}

// Standbys gives the members that would take a key over. It reads the whole table.
func (a *Assignment) Standbys(key string) (members []*Member) {
	position := a.Hash.Position(key)
	for _, member := range a.Members {
		if slices.ContainsFunc(member.Standby, func(r Range) bool { return r.Contains(position) }) {
			members = append(members, member)
		}
	}
	return members
}
