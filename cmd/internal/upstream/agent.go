package upstream

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

// agent asks cedar-agent. If the agent's older Cedar cannot read a question, agent sends it again in an equivalent form.
type agent struct {
	client *client
	// versionWithoutTimes is the last policy version under which the agent did not know datetime and duration.
	// They are tried again with each new version, since the agent may have been upgraded for it.
	versionWithoutTimes atomic.Pointer[string]
}

func (a *agent) Shape() engine.Shape { return engine.Minimal }

func (a *agent) Authorize(ctx context.Context, b *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	answers := make([]engine.Answer, len(questions))
	inParallel(len(questions), func(i int) { answers[i] = a.ask(ctx, b, &questions[i]) })
	return answers, nil
}

func (a *agent) ask(ctx context.Context, b *policy.Bundle, q *engine.Question) engine.Answer {
	if version := a.versionWithoutTimes.Load(); version == nil || *version != b.Version() {
		if answer := a.post(ctx, b, q); !slices.ContainsFunc(answer.Errors, isMissingTimeExtension) {
			return answer
		}
		a.versionWithoutTimes.Store(new(b.Version()))
	}
	return a.post(ctx, b, withTimesAsNumbers(*q))
}

// post writes uids as Rust prints them, since the agent refuses any other spelling. Which characters Rust escapes
// depends on its compiler's Unicode version. So if the agent's error offers another spelling of the same uid, post sends that.
func (a *agent) post(ctx context.Context, b *policy.Bundle, q *engine.Question) engine.Answer {
	spellings := map[types.EntityUID]string{}
	for {
		body := encodeQuestion(q, func(dst []byte, uid types.EntityUID) []byte {
			if text, found := spellings[uid]; found {
				return jsontree.AppendString(dst, text)
			}
			return appendUIDText(dst, uid)
		})
		answer := postQuestion(ctx, a.client, "v1/is_authorized", b, body)
		if isOverBodyLimit(ctx, a.client, len(body), answer.Err) {
			answer.Err = fmt.Errorf("the request and its slice take %d bytes, which is over the agent's JSON limit: %w", len(body), answer.Err)
		}
		uid, text := offeredSpelling(answer.Err, q)
		if text == "" || spellings[uid] != "" {
			return answer
		}
		spellings[uid] = text
	}
}

// isOverBodyLimit reports whether a call failed because its body was too large. On a body far over its limit, the agent often
// closes the connection before its 413 can be read. A second call then tells this from a crash: if the agent answers, it is alive.
func isOverBodyLimit(ctx context.Context, c *client, size int, err error) bool {
	const defaultLimit = 1 << 20
	if size <= defaultLimit || !errors.Is(err, errNoAnswer) {
		return statusOf(err) == http.StatusRequestEntityTooLarge
	}
	_, err = c.send(ctx, http.MethodGet, "v1/", "", nil)
	return err == nil
}

func offeredSpelling(err error, q *engine.Question) (types.EntityUID, string) {
	if refused, is := errors.AsType[*statusError](err); is && refused.status == http.StatusBadRequest {
		for _, uid := range []types.EntityUID{q.Principal, q.Action, q.Resource} {
			_, text, _ := strings.Cut(refused.message, uid.String()+" The normalized form is ")
			if offered, err := cedarjson.ParseUID(text); err == nil && offered == uid {
				return uid, text
			}
		}
	}
	return types.EntityUID{}, ""
}

// isMissingTimeExtension recognizes how a Cedar before 4.4 gives up on a whole request that holds a datetime or a duration.
func isMissingTimeExtension(failure engine.PolicyError) bool {
	_, name, _ := strings.Cut(failure.Message, "extension function does not exist: ")
	return failure.Policy == "" && (name == "datetime" || name == "duration")
}

// withTimesAsNumbers replaces each datetime and duration by its milliseconds. An agent that lacks these types
// refuses policies that call their functions, so its policies can only compare them, and the numbers compare alike.
func withTimesAsNumbers(q engine.Question) *engine.Question {
	q.Context, q.Entities = recordWithNumbers(q.Context), slices.Clone(q.Entities)
	for i := range q.Entities {
		q.Entities[i].Attributes = recordWithNumbers(q.Entities[i].Attributes)
	}
	return &q
}

func recordWithNumbers(record types.Record) types.Record {
	fields := make(types.RecordMap, record.Len())
	for name, value := range record.All() {
		fields[name] = valueWithNumbers(value)
	}
	return types.NewRecord(fields)
}

func valueWithNumbers(value types.Value) types.Value {
	switch value := value.(type) {
	case types.Datetime:
		return types.Long(value.Milliseconds())
	case types.Duration:
		return types.Long(value.ToMilliseconds())
	case types.Record:
		return recordWithNumbers(value)
	case types.Set:
		members := make([]types.Value, 0, value.Len())
		for member := range value.All() {
			members = append(members, valueWithNumbers(member))
		}
		return types.NewSet(members...)
	}
	return value
}
