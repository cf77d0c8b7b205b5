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
	maxBatch     = 30
	maxParents   = 99
	maxOfOneRole = 100
	// maxBatchBytes stays under the 1 MB of a request by enough for its own keys.
	maxBatchBytes = 950_000
	// callsTried bounds the work of packing: a question is offered only to the latest calls that could take it.
	callsTried = 4
)

// avpCall is questions that share a principal or a resource, and the union of their slices.
type avpCall struct {
	questions []*engine.Question
	indexes   []int
	entities  entitySet
	size      int // an upper bound, in bytes
}

func singleCall(q *engine.Question, index int) *avpCall {
	return &avpCall{questions: []*engine.Question{q}, indexes: []int{index}, entities: newEntitySet(q.Entities)}
}

// packCalls puts the questions at the indexes into as few calls as is easy to find. One that fits no batch goes alone.
func packCalls(questions []engine.Question, indexes []int) []*avpCall {
	var calls []*avpCall
	for _, i := range indexes {
		single := singleCall(&questions[i], i)
		if len(indexes) > 1 {
			single.size = requestSize(&questions[i])
		}
		if !joinLatest(calls, single) {
			calls = append(calls, single)
		}
	}
	return calls
}

func joinLatest(calls []*avpCall, single *avpCall) bool {
	tried := 0
	for _, c := range slices.Backward(calls) {
		if len(c.questions) == maxBatch || !c.sharesRole(single.questions[0]) {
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

func (c *avpCall) sharesRole(q *engine.Question) bool {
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

// requestSize counts the JSON as it travels: inside a string, with its quotes and backslashes escaped.
func requestSize(q *engine.Question) int {
	text := cedarjson.AppendValue(jsontree.AppendArray(nil, q.Entities, cedarjson.AppendEntity), q.Context)
	for _, uid := range []types.EntityUID{q.Principal, q.Action, q.Resource} {
		text = cedarjson.AppendUID(text, uid)
	}
	const separatorEscape = 3 // U+2028 and U+2029 grow from three bytes to six.
	return len(text) + bytes.Count(text, []byte(`"`)) + bytes.Count(text, []byte(`\`)) + separatorEscape*bytes.Count(text, []byte("\xe2\x80"))
}

// entitySet never holds actions: the service takes those from its schema, and refuses them in a request.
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
			entity.Attributes, attrsAgree = uniteRecords(held.Attributes, entity.Attributes)
			entity.Tags, tagsAgree = uniteRecords(held.Tags, entity.Tags)
			if !attrsAgree || !tagsAgree {
				return nil, false
			}
			entity.Parents = types.NewEntityUIDSet(slices.AppendSeq(slices.Collect(held.Parents.All()), entity.Parents.All())...)
		}
		joined[uid] = entity
	}
	return joined, true
}

func uniteRecords(a, b types.Record) (types.Record, bool) {
	fields := make(types.RecordMap, a.Len()+b.Len())
	maps.Insert(fields, a.All())
	for name, value := range b.All() {
		if held, found := fields[name]; found {
			var agree bool
			if value, agree = uniteValues(held, value); !agree {
				return a, false
			}
		}
		fields[name] = value
	}
	return types.NewRecord(fields), true
}

// uniteValues joins two views of one value: a slice may hold only some fields of a record, or the probed members of a set.
func uniteValues(a, b types.Value) (types.Value, bool) {
	if a.Equal(b) {
		return a, true
	}
	switch a := a.(type) {
	case types.Record:
		if b, is := b.(types.Record); is {
			return uniteRecords(a, b)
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
	return count(principals) <= maxOfOneRole && count(resources) <= maxOfOneRole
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
