package policylog

import (
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestEventThatWasNotFoundAtFirstIsReadLater(t *testing.T) {
	t.Parallel()
	r := newReplica(t, testenv.StartNATS(t), template("files")).settle()
	// This is where a Sync ends if a new leader has not stored the event yet.
	r.advance(must(Publish(t.Context(), r.conn, template("t"))))
	r.settle().expect(template("t"))
}
