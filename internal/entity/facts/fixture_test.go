package facts_test

import (
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

var (
	testSchema = func() *schema.Schema {
		s, err := schema.Parse("schema", []byte(`
			entity Color enum ["red"];
			entity Group;
			entity User in [Group, Color] {
				n: Long, s?: Set<Long>, r?: { n: Long, s?: Set<Long> }, boss?: User,
				ip?: ipaddr, d?: decimal, at?: datetime, for?: duration
			} tags Set<Long>;`))
		if err != nil {
			panic(err)
		}
		return s
	}()
	user  = types.NewEntityUID("User", "u")
	group = types.NewEntityUID("Group", "g")
)

// decode reads the user from the rest of its JSON.
func decode(t *testing.T, rest string) *facts.Entity {
	t.Helper()
	node, err := jsontree.Parse([]byte(`{"uid": {"type": "User", "id": "u"}, ` + rest + `}`))
	if err != nil {
		t.Fatal(err)
	}
	entity, err := facts.Decode(testSchema, node, facts.AllKnown)
	if err != nil {
		t.Fatal(err)
	}
	return entity
}

// attr asks for the value at a path.
func attr(path ...types.String) *facts.Parts {
	if len(path) == 0 {
		return facts.WholeValue
	}
	return &facts.Parts{Fields: []facts.Field{{Name: path[0], Parts: attr(path[1:]...)}}}
}

func tag(name types.String) *facts.Parts { return &facts.Parts{Tags: attr(name).Fields} }

// readingOf returns the least that a source may answer about an entity.
func readingOf(whole types.Entity, want *facts.Parts) *facts.Entity {
	draft := facts.Entity{UID: whole.UID, Known: want, Attrs: facts.CutRecord(whole.Attributes, want.Field), Tags: facts.CutRecord(whole.Tags, want.Tag)}
	if want.Parents {
		draft.Parents = whole.Parents.Slice()
	}
	return facts.Found(testSchema, draft)
}
