package bus

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const apiTimeout = 5 * time.Second

// Call runs requests to NATS, and explains their error. It ends early when no answer can come: when the connection
// breaks, or when NATS denies this user a subject that contains subjectPart.
func Call[T any](ctx context.Context, c *Conn, timeout time.Duration, subjectPart string, requests func(context.Context) (T, error)) (T, error) {
	ctx, stop := context.WithTimeout(ctx, timeout)
	defer stop()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer c.calls.add(&call{subjectPart, cancel})()

	result, err := requests(ctx)
	if cause := context.Cause(ctx); err != nil && (IsDenied(cause) || errors.Is(cause, errDisconnected)) {
		err = cause
	}
	return result, c.explain(err)
}

var errDisconnected = errors.New("the connection broke")

type call struct {
	subjectPart string
	cancel      context.CancelCauseFunc
}

// calls holds the running calls, so that they can be cancelled. NATS reports a denied subject as an error of the
// connection, and the request itself would wait for its timeout.
type calls struct {
	mu      sync.Mutex
	running map[*call]bool
	noInbox error // set once NATS has denied the subscription for answers, which lasts until the next connection
}

func (s *calls) add(c *call) (remove func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.noInbox != nil {
		c.cancel(s.noInbox)
	}
	s.running[c] = true
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.running, c)
	}
}

func (s *calls) disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noInbox = nil
	for c := range s.running {
		c.cancel(errDisconnected)
	}
}

// deny ends the calls that a denial concerns, and reports whether there was one.
func (s *calls) deny(d *deniedError) (told bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.isInbox() {
		s.noInbox = d
	}
	for c := range s.running {
		if d.isInbox() || strings.Contains(d.subject, c.subjectPart) {
			c.cancel(d)
			told = true
		}
	}
	return told
}

// deniedError is a permission that the NATS user lacks.
type deniedError struct {
	subscribe bool // or else publish
	subject   string
}

var violationPattern = regexp.MustCompile(`(?i)(publish|subscription) to "([^"]+)"`)

// parseDenial returns nil for any other error.
func parseDenial(err error) *deniedError {
	parts := violationPattern.FindStringSubmatch(err.Error())
	if parts == nil || !errors.Is(err, nats.ErrPermissionViolation) {
		return nil
	}
	return &deniedError{!strings.EqualFold(parts[1], "publish"), parts[2]}
}

func (d *deniedError) isInbox() bool {
	return d.subscribe && strings.HasPrefix(d.subject, nats.InboxPrefix)
}

func (d *deniedError) Error() string {
	if d.subscribe {
		return fmt.Sprintf("the NATS user lacks the permission to subscribe to %q: grant it, and start Shingle again", d.subject)
	}
	return fmt.Sprintf("the NATS user lacks the permission to publish to %q", d.subject)
}

// IsDenied reports whether an error is a permission that the NATS user lacks.
func IsDenied(err error) bool {
	_, is := errors.AsType[*deniedError](err)
	return is
}
