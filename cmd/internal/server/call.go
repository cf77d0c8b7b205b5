package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const (
	jsonType = "application/json"
	textType = "text/plain; charset=utf-8"

	// smallBody is how many bytes are read without reserving memory, so that ordinary requests pass while large ones are refused.
	smallBody = 4 << 10
	// maxPooledBuffer is the size of the largest buffer that is used again.
	maxPooledBuffer = 32 << 10
)

// call is one request and its answer. A handler appends the answer to out. Calls are reused, so it must keep no reference to one.
type call struct {
	ctx     context.Context
	request *http.Request
	engine  *engine.Engine // one version for the whole call; nil on an operational route
	raw     []byte
	body    *jsontree.Node // of a POST

	status      int
	contentType string
	out         []byte

	writer   http.ResponseWriter
	admitted *admission.Request // nil unless it counts towards max_concurrent
	reserved int                // bytes of the memory budget
}

var calls = sync.Pool{New: func() any { return new(call) }}

func newCall(ctx context.Context, w http.ResponseWriter, r *http.Request) *call {
	c, _ := calls.Get().(*call)
	c.ctx, c.request, c.writer, c.status, c.contentType = ctx, r, w, http.StatusOK, jsonType
	return c
}

func (s *Server) release(c *call) {
	if c.admitted != nil {
		c.admitted.Leave()
	}
	s.memory.release(c.reserved)
	if cap(c.raw) <= maxPooledBuffer && cap(c.out) <= maxPooledBuffer {
		*c = call{raw: c.raw[:0], out: c.out[:0]}
		calls.Put(c)
	}
}

func (c *call) header() http.Header { return c.writer.Header() }

// Write appends to the answer.
func (c *call) Write(data []byte) (int, error) {
	c.out = append(c.out, data...)
	return len(data), nil
}

func (c *call) send() {
	if c.status == http.StatusNotModified {
		c.writer.WriteHeader(c.status)
		return
	}
	if c.contentType == jsonType {
		c.out = append(c.out, '\n')
	}
	values := []string{c.contentType, strconv.Itoa(len(c.out)), "nosniff"} // One allocation for all three.
	header := c.header()
	header["Content-Type"], header["Content-Length"], header["X-Content-Type-Options"] = values[0:1:1], values[1:2:2], values[2:]
	c.writer.WriteHeader(c.status)
	_, _ = c.writer.Write(c.out) // It fails only if the client has gone.
}

// readBody reserves memory as the bytes arrive, never for a length that a client only announces.
// A body that is not needed is discarded as it is read. Otherwise callers without credentials could use up the memory budget.
func (s *Server) readBody(c *call, needed bool) error {
	if c.request.ContentLength == 0 {
		return nil
	}
	for read := 0; max(c.request.ContentLength, int64(read)) <= int64(s.cfg.MaxBody); {
		if !needed {
			c.raw = c.raw[:0]
		}
		if len(c.raw) == cap(c.raw) {
			if err := s.reserveMemory(c, 2*len(c.raw)); err != nil {
				return err
			}
			c.raw = slices.Grow(c.raw, max(smallBody, len(c.raw)))
		}
		n, err := c.request.Body.Read(c.raw[len(c.raw):cap(c.raw)])
		c.raw, read = c.raw[:len(c.raw)+n], read+n
		switch {
		case err == nil, read > s.cfg.MaxBody:
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return wire.Fail(wire.ClientTimeout, "the request did not arrive within %s (client_timeout)", s.cfg.ClientTimeout)
		default:
			return wire.Fail(wire.BadRequest, "the body could not be read: %v", err)
		}
	}
	return wire.Fail(wire.OverLimit, "the body is larger than %d bytes, which is the limit (max_body)", s.cfg.MaxBody)
}

func (s *Server) parseBody(c *call) (err error) {
	// No body counts for more than half the budget, so one that comes alone is always let in.
	if cost := parseCost(c.raw); cost > smallBody*16 {
		if err := s.reserveMemory(c, min(cost, int(s.memory.limit/2))); err != nil {
			return err
		}
	}
	c.body, err = wire.Parse(c.raw)
	return err
}

func (s *Server) reserveMemory(c *call, bytes int) error {
	if bytes > 0 && !s.memory.reserve(bytes) {
		return wire.Fail(wire.Overloaded, "too many large requests are in progress; try again")
	}
	c.reserved += bytes
	return nil
}
