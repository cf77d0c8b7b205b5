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

// budget is a limited amount of memory that requests share.
// A request that does not fit is refused at once, because waiting requests would use memory too.
type budget struct {
	limit int64
	used  atomic.Int64
}

func (b *budget) reserve(n int) bool {
	if b.used.Add(int64(n)) > b.limit {
		b.release(n)
		return false
	}
	return true
}

func (b *budget) release(n int) { b.used.Add(-int64(n)) }

// parseCost estimates the memory that parsing a body takes, by counting its JSON values.
// The length alone says little: `[0,0,0]` grows a hundredfold, and a long string not at all.
func parseCost(body []byte) int {
	values := 0
	for _, mark := range []string{",", "[", "{"} {
		values += bytes.Count(body, []byte(mark))
	}
	return len(body) + values*valueCost
}
