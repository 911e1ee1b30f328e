// The log of when each request started and ended.

package main

import (
	"fmt"
	"log"
	"os"
	"sync"
	"time"
)

// A journal appends lines of the form "start|end MICROSECONDS ID KEY POD" to a file that all pods
// share. The start has a line of its own, so that it is known even if the process is killed.
type journal struct {
	file *os.File
	pod  string
	open sync.WaitGroup
}

func openJournal(path string) (*journal, error) {
	pod, err := os.Hostname()
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return nil, err
	}
	return &journal{file: file, pod: pod}, nil
}

// start logs a request's start, and returns the function that logs its end.
func (j *journal) start(id, key string) (end func()) {
	j.open.Add(1)
	j.write("start", id, key)
	return func() {
		j.write("end", id, key)
		j.open.Done()
	}
}

func (j *journal) waitForOpenRequests() {
	j.open.Wait()
}

func (j *journal) write(event, id, key string) {
	if _, err := fmt.Fprintln(j.file, event, time.Now().UnixMicro(), id, key, j.pod); err != nil {
		log.Fatal(err)
	}
}
