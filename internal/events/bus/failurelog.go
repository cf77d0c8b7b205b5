package bus

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// FailureLog logs a lasting failure when it begins, once a minute, and when it ends. One goroutine reports to it.
type FailureLog struct {
	Log                *slog.Logger
	Failing, Recovered string

	logged time.Time
	cause  atomic.Pointer[error]
}

// Report takes the outcome of an attempt. It ignores one whose context has ended.
func (t *FailureLog) Report(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	before := t.cause.Swap(&err)
	switch {
	// Log at once if an operator must act, even when an outage was logged less than a minute ago.
	case err != nil && (time.Since(t.logged) > time.Minute || needsOperator(err) && !needsOperator(*before)):
		t.Log.Warn(t.Failing, "error", err)
		t.logged = time.Now()
	case err == nil && !t.logged.IsZero():
		t.Log.Info(t.Recovered)
		t.logged = time.Time{}
	}
}

func needsOperator(err error) bool {
	_, answered := errors.AsType[*jetstream.APIError](err)
	return answered || IsUnusable(err) || IsDenied(err) || errors.Is(err, nats.ErrNoResponders)
}

// Cause returns the error of the last attempt, or "". Any goroutine may call it.
func (t *FailureLog) Cause() string {
	if err := t.cause.Load(); err != nil && *err != nil {
		return (*err).Error()
	}
	return ""
}
