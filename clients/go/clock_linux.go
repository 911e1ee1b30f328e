package shardring

import (
	"time"

	"golang.org/x/sys/unix"
)

// now counts the time in a suspend, which Go's own monotonic clock does not.
func now() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &t); err != nil {
		panic(err)
	}
	return time.Duration(t.Nano())
}
