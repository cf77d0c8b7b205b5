package bus

import (
	"context"
	"log/slog"
	"time"
)

// Trouble logs a lasting failure when it begins, once a minute, and when it ends. It is for one goroutine.
type Trouble struct {
	Log                *slog.Logger
	Failing, Recovered string

	logged time.Time
}

// Report takes the outcome of an attempt. One that ended with its context counts for nothing.
func (t *Trouble) Report(ctx context.Context, err error) {
	switch {
	case ctx.Err() != nil:
	case err != nil && time.Since(t.logged) > time.Minute:
		t.Log.Warn(t.Failing, "error", err)
		t.logged = time.Now()
	case err == nil && !t.logged.IsZero():
		t.Log.Info(t.Recovered)
		t.logged = time.Time{}
	}
}
