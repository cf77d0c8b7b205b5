//go:build !shingle_noaws

package upstream

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/time/rate"
)

const (
	// pacedFor is how long calls are paced after one was throttled.
	pacedFor = 2 * time.Second
	// timeForCall is how much of the timeout must be left after a wait, for the call itself.
	timeForCall = 100 * time.Millisecond

	firstBackoff, longestBackoff = 25 * time.Millisecond, 400 * time.Millisecond
)

// quota keeps the calls of one operation of Verified Permissions within their rate.
// Pacing starts only when the service throttles, so an account whose quota was raised is not held to the default.
type quota struct {
	operation, setting string // for messages
	limiter            *rate.Limiter
	pacedUntil         atomic.Pointer[time.Time]
}

func newQuota(operation, setting string, perSecond int) *quota {
	return &quota{operation: operation, setting: setting, limiter: rate.NewLimiter(rate.Limit(perSecond), 1)}
}

// callWithinQuota repeats a call that is throttled, for as long as the context leaves time.
func callWithinQuota[T any](ctx context.Context, q *quota, call func() (*T, error)) (*T, error) {
	for backoff := firstBackoff; ; backoff = min(2*backoff, longestBackoff) {
		if err := q.waitIfPaced(ctx); err != nil {
			return nil, err
		}
		if out, err := call(); !isThrottled(err) {
			return out, err
		}
		q.pacedUntil.Store(new(time.Now().Add(pacedFor)))
		if err := q.sleep(ctx, backoff/2+rand.N(backoff/2)); err != nil {
			return nil, err
		}
	}
}

func (q *quota) waitIfPaced(ctx context.Context) error {
	if until := q.pacedUntil.Load(); until == nil || time.Now().After(*until) {
		return nil
	}
	turn := q.limiter.Reserve()
	err := q.sleep(ctx, turn.Delay())
	if err != nil {
		turn.Cancel()
	}
	return err
}

// sleep fails at once if no time would be left for the call, so that the caller learns of the quota and not of a timeout.
func (q *quota) sleep(ctx context.Context, pause time.Duration) error {
	if deadline, has := ctx.Deadline(); has && pause > 0 && time.Until(deadline) < pause+timeForCall {
		return fmt.Errorf("%s is throttled, and this call can get no turn within the timeout; raise the store's quota, and `%s` (now %g a second) with it",
			q.operation, q.setting, q.limiter.Limit())
	}
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func isThrottled(err error) bool {
	refused, is := errors.AsType[*smithyhttp.ResponseError](err)
	return is && refused.HTTPStatusCode() == http.StatusTooManyRequests || retry.IsErrorThrottles(retry.DefaultThrottles).IsErrorThrottle(err).Bool()
}

// decisionRetryer retries server errors briefly, since a caller is waiting. It leaves throttling to the quota.
func decisionRetryer() aws.Retryer {
	notIfThrottled := retry.IsErrorRetryableFunc(func(err error) aws.Ternary {
		if isThrottled(err) {
			return aws.FalseTernary
		}
		return aws.UnknownTernary
	})
	return retry.NewStandard(func(r *retry.StandardOptions) {
		r.MaxBackoff = 100 * time.Millisecond
		r.Retryables = append([]retry.IsErrorRetryable{notIfThrottled}, r.Retryables...)
	})
}
