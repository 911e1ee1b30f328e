//go:build !linux

package shardring

import "time"

var start = time.Now()

// now may miss the time in a suspend. That will do for development.
func now() time.Duration { return time.Since(start) }
