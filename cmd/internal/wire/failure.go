package wire

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// The codes of failures. The first four are the engine's, and the rest occur only over HTTP.
const (
	BadRequest = engine.BadRequest
	OverLimit  = engine.OverLimit
	Internal   = engine.Internal
	Overloaded = engine.Overloaded

	Unauthorized     engine.Code = "unauthorized"
	Forbidden        engine.Code = "forbidden"
	NotFound         engine.Code = "not_found"
	MethodNotAllowed engine.Code = "method_not_allowed"
	ClientTimeout    engine.Code = "client_timeout"
	Canceled         engine.Code = "canceled"
	NotReady         engine.Code = "not_ready"
	EventsFailed     engine.Code = "events_failed"

	BadPrincipalToken engine.Code = "bad_principal_token"
	IssuerFailed      engine.Code = "issuer_failed"
)

// statusCanceled is nginx's status for a client that left. Only metrics and logs ever see it.
const statusCanceled = 499

var statuses = map[engine.Code]int{
	BadRequest:              http.StatusBadRequest,
	Unauthorized:            http.StatusUnauthorized,
	BadPrincipalToken:       http.StatusUnauthorized,
	Forbidden:               http.StatusForbidden,
	NotFound:                http.StatusNotFound,
	MethodNotAllowed:        http.StatusMethodNotAllowed,
	ClientTimeout:           http.StatusRequestTimeout,
	engine.VersionMismatch:  http.StatusConflict,
	OverLimit:               http.StatusRequestEntityTooLarge,
	engine.Unanswerable:     http.StatusUnprocessableEntity,
	Canceled:                statusCanceled,
	engine.SourceFailed:     http.StatusBadGateway,
	engine.BadData:          http.StatusBadGateway,
	engine.AuthorizerFailed: http.StatusBadGateway,
	engine.AuthorizerDrift:  http.StatusBadGateway,
	IssuerFailed:            http.StatusBadGateway,
	Overloaded:              http.StatusServiceUnavailable,
	NotReady:                http.StatusServiceUnavailable,
	EventsFailed:            http.StatusServiceUnavailable,
	engine.Timeout:          http.StatusGatewayTimeout,
}

// Failure is an error as a caller sees it.
type Failure struct {
	Code    engine.Code
	Message string
}

// Fail returns a Failure with a formatted message.
func Fail(code engine.Code, format string, args ...any) *Failure {
	return &Failure{Code: code, Message: fmt.Sprintf(format, args...)}
}

// FailureOf turns any error into a Failure. An error that has no code is a bug in Shingle, and gets the code Internal.
func FailureOf(err error) *Failure {
	code := Internal
	if known, is := errors.AsType[*engine.Error](err); is {
		code = known.Code
	} else if known, is := errors.AsType[*Failure](err); is {
		code = known.Code
	}
	return &Failure{Code: code, Message: err.Error()}
}

func (f *Failure) Error() string { return f.Message }

// Status returns the HTTP status.
func (f *Failure) Status() int {
	if status, known := statuses[f.Code]; known {
		return status
	}
	return http.StatusInternalServerError
}

// AppendFailure appends {"error": {"code", "message"}}.
func AppendFailure(dst []byte, f *Failure) []byte {
	dst = jsontree.AppendString(append(dst, `{"error":{"code":`...), f.Code)
	return append(jsontree.AppendString(append(dst, `,"message":`...), f.Message), "}}"...)
}

func badRequest(err error) error { return &Failure{Code: BadRequest, Message: err.Error()} }
