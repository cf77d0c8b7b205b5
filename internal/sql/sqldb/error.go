package sqldb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/entity/admission"
)

// ErrRefused marks a statement that does not fit the database: it is malformed, or names something that is not there or has another type.
// A missing privilege, a limit of the server and a failure to connect are not ErrRefused.
var ErrRefused = errors.New("the database refuses the statement")

// ErrDenied marks a statement that needs a privilege which the user lacks, or that row-level security would apply to.
var ErrDenied = errors.New("the database denies the statement")

// ErrPooler marks a connection to Postgres that needs Options.Pooler.
var ErrPooler = errors.New("this looks like a pooler such as PgBouncer: give the source `pooler: true`")

var errConnecting = errors.New("connecting")

type failureKind uint8

const (
	otherFailure failureKind = iota
	lostConnection
	refusedStatement
	deniedStatement
	timedOut
)

// redactedError holds no secret. It does not wrap the driver's error, whose fields may.
type redactedError struct {
	text string
	kind error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.kind }

// callerError turns a driver's error into one without secrets. ctx is the caller's context, and bounded is the one from withTimeout.
func (db *DB) callerError(ctx, bounded context.Context, err error) error {
	switch failure := db.pool.classify(err); {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, admission.ErrOverloaded):
		return err
	case failure == timedOut || bounded.Err() != nil:
		return &redactedError{fmt.Sprintf("no answer within the statement_timeout of %s: %s", db.timeout, db.redact(err)), context.DeadlineExceeded}
	case errors.Is(err, ErrPooler):
		return &redactedError{db.redact(err).Error(), ErrPooler}
	case failure == refusedStatement && !errors.Is(err, errConnecting):
		return &redactedError{db.redact(err).Error(), ErrRefused}
	case failure == deniedStatement && !errors.Is(err, errConnecting):
		return &redactedError{db.redact(err).Error(), ErrDenied}
	default:
		return db.redact(err)
	}
}

// redact returns an error with the same text, less the password.
func (db *DB) redact(err error) error {
	text := err.Error()
	for _, secret := range db.secrets {
		text = strings.ReplaceAll(text, secret, "xxxxx")
	}
	return &redactedError{text: text}
}

// HasSecret reports whether a connection string for this database may hold a password.
func (db *DB) HasSecret(dsn string) bool {
	return strings.Contains(strings.ToLower(dsn), "password") ||
		slices.ContainsFunc(db.secrets, func(secret string) bool { return strings.Contains(dsn, secret) })
}

// secretsOf lists the texts to hide in errors, longest first. If a password has an unescaped @ or /, a driver takes
// some of it for the host or the database's name, and quotes that in errors. So its fragments are hidden too.
func secretsOf(dsn, password string) []string {
	secrets := []string{password}
	if _, rest, isURL := strings.Cut(dsn, "://"); isURL {
		dsn = rest
	}
	if end := strings.LastIndex(dsn, "@"); end >= 0 {
		_, written, _ := strings.Cut(dsn[:end], ":")
		secrets = append(secrets, written)
		if decoded, _ := url.PathUnescape(written); written != password && decoded != password {
			secrets = append(secrets, strings.FieldsFunc(written, func(r rune) bool { return strings.ContainsRune("@/?#:,&= ", r) })...)
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return slices.DeleteFunc(secrets, func(secret string) bool { return secret == "" })
}
