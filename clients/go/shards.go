package shardring

import (
	"math"
	"math/bits"
)

// Shard is a shard that this pod owns.
type Shard struct {
	// Number says which shard it is, from 0 to Count-1.
	Number int
	// Count is how many shards the ring has.
	Count int
	// Epoch rises whenever the shard changes owner, so storage can use it as a fencing token.
	Epoch uint64
}

// grant returns the shard's positions, with its epoch.
func (s Shard) grant() Grant {
	return Grant{Range: rangeOfShard(s.Number, s.Count), Epoch: s.Epoch}
}

func rangeOfShard(number, count int) Range {
	first := firstPosition(number, count)
	if number == count-1 {
		return Range{First: first, Last: math.MaxUint64}
	}
	return Range{First: first, Last: firstPosition(number+1, count) - 1}
}

// firstPosition computes (number << 64) / count. It rounds up, because shardOf rounds down.
func firstPosition(number, count int) uint64 {
	quotient, _ := bits.Div64(uint64(number), uint64(count-1), uint64(count))
	return quotient
}

// wholeShards returns the shards of which the grants have every position, by number.
//
// A shard can be spread over several grants for a while after the ring's strategy has changed. It
// then has the highest of their epochs.
func wholeShards(owned grants, count int) map[int]Shard {
	shards := map[int]Shard{}
	if count <= 0 {
		return shards
	}
	for _, grant := range owned {
		first, last := grant.Shards(count)
		for number := first; number <= last; number++ {
			epoch := max(shards[number].Epoch, grant.Epoch)
			shards[number] = Shard{Number: number, Count: count, Epoch: epoch}
		}
	}
	positions := owned.withoutEpochs()
	for number := range shards {
		if !positions.covers(grants{{Range: rangeOfShard(number, count)}}) {
			delete(shards, number)
		}
	}
	return shards
}
