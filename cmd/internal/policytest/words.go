package policytest

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
)

const mostUIDsNamed = 10

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func describeQuery(q *engine.Query) string {
	describe := func(role string, uid types.EntityUID, unknown bool) string {
		if unknown || uid.IsZero() {
			return "any " + cmp.Or(string(uid.Type), role)
		}
		return uid.String()
	}
	text := fmt.Sprintf("%s, %s, %s",
		describe("principal", q.Principal, q.UnknownPrincipal), describe("action", q.Action, false), describe("resource", q.Resource, q.UnknownResource))
	if q.Context.Len() > 0 {
		text += ", context " + string(q.Context.MarshalCedar())
	}
	return text
}

func (c *testCase) describeExpected() string {
	if c.isList {
		return cmp.Or(describeUIDs(c.list, true), "an empty list")
	}
	text := wire.Decision(c.allow)
	if len(c.reasons) > 0 {
		text += " by " + strings.Join(c.reasons, ", ")
	}
	if c.numErrors > 0 {
		text += ", with " + count(c.numErrors, "error")
	}
	return text
}

// describeUIDs names the first few. If they are not complete, there may be more than it was given.
func describeUIDs(uids []types.EntityUID, complete bool) string {
	var names []string
	for _, uid := range uids[:min(len(uids), mostUIDsNamed)] {
		names = append(names, uid.String())
	}
	text := strings.Join(names, ", ")
	switch left := len(uids) - len(names); {
	case !complete:
		return fmt.Sprintf("%s and at least %d more", text, left)
	case left > 0:
		return fmt.Sprintf("%s and %d more", text, left)
	}
	return text
}
