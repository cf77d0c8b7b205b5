//go:build !shingle_noaws

package upstream

import (
	"bytes"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// The limits of BatchIsAuthorized.
const (
	maxBatch                 = 30
	maxParents               = 99
	maxPrincipalsOrResources = 100
	// maxBatchBytes is the service's limit of 1 MB, less room for the request's own keys.
	maxBatchBytes = 950_000
	// callsTried bounds the work of packing: a question is tried in at most this many of the latest calls.
	callsTried = 4
)

// avpCall is one call to the service: questions that share a principal or a resource, and the union of their slices.
type avpCall struct {
	questions []*engine.Question
	indexes   []int
	entities  entitySet
	size      int // an upper bound, in bytes
}

func singleCall(q *engine.Question, index int) *avpCall {
	return &avpCall{questions: []*engine.Question{q}, indexes: []int{index}, entities: newEntitySet(q.Entities)}
}

// packCalls groups the questions at the indexes into few calls, though not always the fewest. A question that fits no batch gets its own call.
func packCalls(questions []engine.Question, indexes []int) []*avpCall {
	var calls []*avpCall
	for _, i := range indexes {
		single := singleCall(&questions[i], i)
		if len(indexes) > 1 {
			single.size = requestSize(&questions[i])
		}
		if !addToRecentCall(calls, single) {
			calls = append(calls, single)
		}
	}
	return calls
}

func addToRecentCall(calls []*avpCall, single *avpCall) bool {
	tried := 0
	for _, c := range slices.Backward(calls) {
		if len(c.questions) == maxBatch || !c.sharesPrincipalOrResource(single.questions[0]) {
			continue
		}
		if c.join(single) {
			return true
		}
		if tried++; tried == callsTried {
			break
		}
	}
	return false
}

func (c *avpCall) sharesPrincipalOrResource(q *engine.Question) bool {
	return !slices.ContainsFunc(c.questions, func(other *engine.Question) bool { return other.Principal != q.Principal }) ||
		!slices.ContainsFunc(c.questions, func(other *engine.Question) bool { return other.Resource != q.Resource })
}

func (c *avpCall) join(single *avpCall) bool {
	if c.size+single.size > maxBatchBytes || c.questions[0].View != single.questions[0].View {
		return false
	}
	entities, consistent := c.entities.union(single.entities)
	questions := slices.Concat(c.questions, single.questions)
	if !consistent || !entities.withinLimits(questions) {
		return false
	}
	*c = avpCall{questions, append(c.indexes, single.indexes...), entities, c.size + single.size}
	return true
}

// requestSize returns the size of a question as it is sent: as JSON inside a JSON string, with its quotes and backslashes escaped.
func requestSize(q *engine.Question) int {
	text := cedarjson.AppendValue(jsontree.AppendArray(nil, q.Entities, cedarjson.AppendEntity), q.Context)
	for _, uid := range []types.EntityUID{q.Principal, q.Action, q.Resource} {
		text = cedarjson.AppendUID(text, uid)
	}
	const separatorEscape = 3 // U+2028 and U+2029 grow from three bytes to six.
	return len(text) + bytes.Count(text, []byte(`"`)) + bytes.Count(text, []byte(`\`)) + separatorEscape*bytes.Count(text, []byte("\xe2\x80"))
}

// entitySet holds the entities of a call. It leaves out actions, which the service takes from its schema and refuses in a request.
type entitySet map[types.EntityUID]types.Entity

func newEntitySet(entities []types.Entity) entitySet {
	set := make(entitySet, len(entities))
	for _, entity := range entities {
		if !schema.IsActionType(entity.UID.Type) {
			set[entity.UID] = entity
		}
	}
	return set
}

func (s entitySet) encode() []byte {
	return jsontree.AppendArray(nil, slices.SortedFunc(maps.Keys(s), schema.CompareUIDs), func(dst []byte, uid types.EntityUID) []byte {
		return cedarjson.AppendEntity(dst, s[uid])
	})
}

// union joins the parts of each entity. It fails if the two sets give one attribute different values.
func (s entitySet) union(other entitySet) (entitySet, bool) {
	joined := maps.Clone(s)
	for uid, entity := range other {
		if held, found := s[uid]; found {
			var attrsAgree, tagsAgree bool
			entity.Attributes, attrsAgree = mergeRecords(held.Attributes, entity.Attributes)
			entity.Tags, tagsAgree = mergeRecords(held.Tags, entity.Tags)
			if !attrsAgree || !tagsAgree {
				return nil, false
			}
			entity.Parents = types.NewEntityUIDSet(slices.AppendSeq(slices.Collect(held.Parents.All()), entity.Parents.All())...)
		}
		joined[uid] = entity
	}
	return joined, true
}

func mergeRecords(a, b types.Record) (types.Record, bool) {
	fields := make(types.RecordMap, a.Len()+b.Len())
	maps.Insert(fields, a.All())
	for name, value := range b.All() {
		if held, found := fields[name]; found {
			var agree bool
			if value, agree = mergeValues(held, value); !agree {
				return a, false
			}
		}
		fields[name] = value
	}
	return types.NewRecord(fields), true
}

// mergeValues joins what two slices hold of one value. Each may have only some fields of a record, or the probed members of a set.
func mergeValues(a, b types.Value) (types.Value, bool) {
	if a.Equal(b) {
		return a, true
	}
	switch a := a.(type) {
	case types.Record:
		if b, is := b.(types.Record); is {
			return mergeRecords(a, b)
		}
	case types.Set:
		if b, is := b.(types.Set); is {
			return types.NewSet(slices.AppendSeq(slices.Collect(a.All()), b.All())...), true
		}
	}
	return nil, false
}

func (s entitySet) withinLimits(questions []*engine.Question) bool {
	perType := map[types.EntityType]int{}
	for uid := range s {
		perType[uid.Type]++
	}
	principals, resources := map[types.EntityType]bool{}, map[types.EntityType]bool{}
	for _, q := range questions {
		if s.countAncestors(q.Principal) > maxParents || s.countAncestors(q.Resource) > maxParents {
			return false
		}
		principals[q.Principal.Type], resources[q.Resource.Type] = true, true
	}
	count := func(role map[types.EntityType]bool) (sum int) {
		for name := range role {
			sum += perType[name]
		}
		return sum
	}
	return count(principals) <= maxPrincipalsOrResources && count(resources) <= maxPrincipalsOrResources
}

func (s entitySet) countAncestors(uid types.EntityUID) int {
	seen := map[types.EntityUID]bool{}
	for queue := []types.EntityUID{uid}; len(queue) > 0; queue = queue[1:] {
		for parent := range s[queue[0]].Parents.All() {
			if !seen[parent] {
				seen[parent] = true
				queue = append(queue, parent)
			}
		}
	}
	return len(seen)
}
