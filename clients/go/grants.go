package shardring

import (
	"cmp"
	"slices"
)

// grants is a list of grants that are sorted by position and do not overlap.
type grants []Grant

// sortGrants sorts a list in place, and returns it.
func sortGrants(list []Grant) grants {
	slices.SortFunc(list, func(a, b Grant) int {
		return cmp.Compare(a.First, b.First)
	})
	return list
}

// firstEndingFrom returns the index of the first grant that ends at or after a position. It
// returns the length of the list if there is none.
func (g grants) firstEndingFrom(position uint64) int {
	index, _ := slices.BinarySearchFunc(g, position, func(grant Grant, position uint64) int {
		return cmp.Compare(grant.Last, position)
	})
	return index
}

// indexOf returns the index of the grant that contains a position.
func (g grants) indexOf(position uint64) (index int, found bool) {
	index = g.firstEndingFrom(position)
	found = index < len(g) && g[index].Contains(position)
	return index, found
}

// covers reports whether g has every position of the others, under the same epoch.
func (g grants) covers(others grants) bool {
	return len(others.minus(g)) == 0
}

// overlaps reports whether the two lists share a position under the same epoch.
func (g grants) overlaps(others grants) bool {
	return !slices.Equal(g.minus(others), g)
}

// withoutEpochs returns a copy in which every epoch is 0, for comparing positions alone.
func (g grants) withoutEpochs() grants {
	var result grants
	for _, grant := range g {
		result = append(result, Grant{Range: grant.Range})
	}
	return result
}

// within returns the parts of g whose positions the others have under any epoch.
func (g grants) within(others grants) grants {
	var result grants
	for _, grant := range g {
		for _, other := range others[others.firstEndingFrom(grant.First):] {
			if other.First > grant.Last {
				break
			}
			common := Range{First: max(grant.First, other.First), Last: min(grant.Last, other.Last)}
			result = append(result, Grant{Range: common, Epoch: grant.Epoch})
		}
	}
	return result
}

// minus returns what is left of g after removing the positions that the others have under the
// same epoch. A position that the others have under another epoch stays, because that is a
// different grant: another pod may have owned the position between the two.
func (g grants) minus(others grants) grants {
	var result grants
	for _, grant := range g {
		result = appendUncovered(result, grant, others)
	}
	return result
}

// appendUncovered appends to result whatever of one grant the others do not cover.
func appendUncovered(result grants, grant Grant, others grants) grants {
	remaining := grant
	for _, other := range others[others.firstEndingFrom(grant.First):] {
		if other.First > grant.Last {
			break
		}
		if other.Epoch != grant.Epoch {
			continue
		}
		if other.First > remaining.First {
			gap := Range{First: remaining.First, Last: other.First - 1}
			result = append(result, Grant{Range: gap, Epoch: grant.Epoch})
		}
		if other.Last >= grant.Last {
			return result
		}
		remaining.First = other.Last + 1
	}
	return append(result, remaining)
}
