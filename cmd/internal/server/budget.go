package server

import (
	"bytes"
	"sync/atomic"
)

const (
	// bodyMemory is what the bodies of all requests in progress may take, raw and parsed.
	bodyMemory = 256 << 20
	// valueCost is about what one JSON value takes while it is parsed and decoded.
	valueCost = 256
)

// budget is an amount that requests share. Nothing waits for it: a queue would only move the overload into memory.
type budget struct {
	limit int64
	used  atomic.Int64
}

func (b *budget) take(n int) bool {
	if b.used.Add(int64(n)) > b.limit {
		b.give(n)
		return false
	}
	return true
}

func (b *budget) give(n int) { b.used.Add(-int64(n)) }

// parseCost estimates a body's memory from its punctuation, since `[0,0,0]` grows a hundredfold and a long string not at all.
func parseCost(body []byte) int {
	values := 0
	for _, mark := range []string{",", "[", "{"} {
		values += bytes.Count(body, []byte(mark))
	}
	return len(body) + values*valueCost
}
