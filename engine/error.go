package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/entity/admission"
)

// Error is why a request has no answer. Every error of an Engine's requests is one.
type Error struct {
	Code Code
	Err  error
}

func (e *Error) Error() string { return e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

// Code is the kind of an Error. Later releases may add more.
type Code string

// The codes, with the HTTP status that the gateway gives each.
const (
	BadRequest       Code = "bad_request"       // 400
	VersionMismatch  Code = "version_mismatch"  // 409
	OverLimit        Code = "over_limit"        // 413
	Unanswerable     Code = "unanswerable"      // 422: it cannot be answered as asked
	Internal         Code = "internal"          // 500: a fault in Shingle
	SourceFailed     Code = "source_failed"     // 502
	BadData          Code = "bad_data"          // 502: a part that the policies read is not valid
	AuthorizerFailed Code = "authorizer_failed" // 502
	AuthorizerDrift  Code = "authorizer_drift"  // 502: its answer does not fit these policies
	Overloaded       Code = "overloaded"        // 503: a source has more work than it can finish in time
	Timeout          Code = "timeout"           // 504: the deadline passed, or the caller left
)

func refuse(code Code, format string, args ...any) error {
	return &Error{Code: code, Err: fmt.Errorf(format, args...)}
}

var codeOfFailure = map[rounds.FailureKind]Code{rounds.BadRequest: BadRequest, rounds.OverLimit: OverLimit, rounds.BadData: BadData}

// classify turns any failure into an Error. The fallback is the code to use when the failure does not say whose it is.
func classify(err error, fallback Code) error {
	// A wrapped Error may come from another engine inside a loader, and its code would blame the wrong party.
	if known, is := err.(*Error); is { //nolint:errorlint // See above.
		return known
	}
	if failure, is := errors.AsType[*rounds.Failure](err); is {
		return &Error{Code: codeOfFailure[failure.Kind], Err: err}
	}
	if errors.Is(err, admission.ErrOverloaded) {
		return &Error{Code: Overloaded, Err: err}
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return &Error{Code: Timeout, Err: err}
	}
	return &Error{Code: fallback, Err: err}
}
