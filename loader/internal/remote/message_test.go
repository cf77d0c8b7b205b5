package remote

import (
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// FuzzAnswer checks that an answer is either refused or settles each need. The transports are tested through package loader.
func FuzzAnswer(f *testing.F) {
	s, err := schema.Parse("schema", []byte(`entity User in [User] { n: Long, s: Set<Long> } tags Long;`))
	if err != nil {
		f.Fatal(err)
	}
	probe := &facts.Parts{Fields: []facts.Field{{Name: "s", Parts: &facts.Parts{Members: []types.Value{types.Long(1)}}}}}
	query := &facts.Query{Schema: s, Needs: []facts.Need{
		{UID: types.NewEntityUID("User", "a"), Parts: probe},
		{UID: types.NewEntityUID("User", "b"), Parts: facts.WholeEntity},
	}}
	f.Add([]byte(`{"partial": true, "entities": [{"uid": {"type": "User", "id": "a"}, "attrs": {"s": [1], "n": null}, "parents": []}]}`))
	f.Add([]byte(`{"entities": [{"uid": "User::\"b\"", "attrs": {"n": 1}, "parents": ["User::\"a\""], "tags": {"t": 2}}], "error": null}`))
	f.Add([]byte(`{"ids": ["a", "b"]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		answer, err := parseAnswer(data)
		if err != nil {
			return
		}
		if ids, err := decodeIDs(answer); err == nil && len(ids) != len(answer.Get("ids").Items) {
			t.Errorf("got the ids %q", ids)
		}
		found, err := newEntitiesCall(query).decode(answer)
		if err != nil {
			return
		}
		for i, need := range query.Needs {
			if found[i].UID != need.UID || !found[i].Answers(need.Parts) {
				t.Errorf("%s is answered with %+v", need.UID, found[i])
			}
		}
	})
}
