package facts_test

import (
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func TestImplicitAndExplicitFormsReadAlike(t *testing.T) {
	implicit := decode(t, `"parents": ["Group::\"g\"", {"type": "Group", "id": "g"}], "attrs": {"n": -9223372036854775808,
		"boss": {"type": "User", "id": "b"}, "ip": "::1", "d": {"fn": "decimal", "arg": "1.50"}, "at": "2024-02-29", "for": "90m"}`)
	explicit := decode(t, `"parents": [{"__entity": {"type": "Group", "id": "g"}}], "tags": {}, "attrs": {"n": -9223372036854775808,
		"boss": {"__entity": {"type": "User", "id": "b"}}, "ip": {"__extn": {"fn": "ip", "arg": "::1"}}, "d": "1.5",
		"at": {"__extn": {"fn": "datetime", "arg": "2024-02-29T00:00:00Z"}}, "for": {"__extn": {"fn": "duration", "arg": "1h30m"}}}`)
	if !facts.Same(implicit, explicit) || len(implicit.Faults) > 0 || implicit.Attrs.Len() != 6 || len(implicit.Parents) != 1 {
		t.Errorf("got\n%+v and\n%+v", implicit, explicit)
	}
}

func TestAFaultFailsOnlyTheReadsOfItsPart(t *testing.T) {
	parents := &facts.Parts{Parents: true}
	for _, test := range []struct {
		rest, says    string
		mismatch      bool
		hits, escapes *facts.Parts
	}{
		{`"parents": [], "attrs": {}`, "attribute `n`: the schema requires it", true, attr("n"), attr("s")},
		{`"parents": [], "attrs": {"n": "1"}`, "attribute `n`: expected Long, got String", true, attr("n"), parents},
		{`"parents": [], "attrs": {"n": 1.0}`, "attribute `n`: Cedar's numbers are whole", false, attr("n"), parents},
		{`"parents": [], "attrs": {"n": 1, "x": 1}`, "attribute `x`: the schema does not declare it", true, attr("x"), attr("n")},
		{`"parents": [], "attrs": {"n": 1, "ip": "nowhere"}`, "attribute `ip`", false, attr("ip"), attr("n")},
		{`"parents": [], "attrs": {"n": 1, "r": {"n": true}}`, "attribute `r.n`: expected Long", true, attr("r"), attr("r", "s")},
		{`"parents": [], "attrs": {"n": 1, "r": {"n": null}}`, "attribute `r.n`: null", false, attr("r", "s"), attr("n")},
		{`"parents": [], "attrs": {"n": 1}, "tags": {"t": 1}`, "tag `t`: expected Set<Long>", true, tag("t"), tag("u")},
		{`"parents": [], "attrs": {"n": 1}, "tags": {"t": [null]}`, "tag `t`: a member of the set: null", false, tag("t"), attr("t")},
		{`"parents": ["User::\"v\""], "attrs": {"n": 1}`, "parents: the schema does not let it be a member of `User`", true, parents, attr("n")},
		{`"parents": ["Color::\"blue\""], "attrs": {"n": 1}`, "not one of the ids", true, parents, attr("n")},
		{`"parents": ["g"], "attrs": {"n": 1}`, `parents: "g" is not an entity uid`, false, parents, attr("n")},
		{`"attrs": {"n": 1}`, `"parents" must be an array`, false, facts.Presence, nil},
		{`"parents": [], "attrs": null`, `"attrs" must be an object`, false, facts.Presence, nil},
		{`"parents": [], "attrs": {"n": 1}, "tags": []`, `"tags" must be an object`, false, facts.Presence, nil},
		{`"parents": [], "attrs": {"n": 1}, "tag": {"t": [1]}`, "did you mean `tags`", false, tag("t"), nil},
	} {
		entity := decode(t, test.rest)
		if fault := entity.FaultIn(test.hits); fault == nil || fault.Mismatch != test.mismatch || !strings.Contains(fault.Describe(user), test.says) {
			t.Errorf("%s: got %+v, want %q with mismatch = %t", test.rest, fault, test.says, test.mismatch)
		}
		if test.escapes != nil && entity.FaultIn(test.escapes) != nil {
			t.Errorf("%s: the fault reaches another part", test.rest)
		}
	}
}

func TestReadingsWithDifferentFaultsAreNotTheSame(t *testing.T) {
	// Each has lost another attribute, so that their values are equal.
	a, b := decode(t, `"parents": [], "attrs": {"n": 1, "s": null}`), decode(t, `"parents": [], "attrs": {"n": 1, "r": null}`)
	if facts.Same(a, b) {
		t.Error("the first one's fault would be lost as a duplicate")
	}
	const many = `"parents": [], "attrs": {"n": 1}, "tags": {"a": 1, "b": 1, "c": 1, "d": 1}`
	if !facts.Same(decode(t, many), decode(t, many)) {
		t.Error("equal duplicates clash")
	}
}

// FuzzDecode checks that whatever is accepted as an entity comes back the same from the JSON that a slice would hold.
func FuzzDecode(f *testing.F) {
	const head = `{"uid": {"type": "User", "id": "u"}, "parents": ["Group::\"g\""], `
	f.Add([]byte(head + `"attrs": {"n": 1, "s": [1, 2], "r": {"n": 2}, "boss": {"type": "User", "id": "b"}}, "tags": {"t": [3]}}`))
	f.Add([]byte(head + `"attrs": {"ip": "10.0.0.0/8", "d": {"fn": "decimal", "arg": "-0.5"}, "at": "2024-02-29T01:02:03.004+0100", "for": "-1d2ms"}}`))
	f.Add([]byte(head + `"attrs": {"x": [{"__extn": {"fn": "ip", "arg": "::1"}}, {"__entity": {"type": "A::B", "id": ""}}], "n": null}}`))
	f.Add([]byte(head + `"attrs": {"__entity": {"type": "User", "id": "b"}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		read := func(data []byte) (*facts.Entity, error) {
			node, err := jsontree.ParseDepth(data, 2*jsontree.MaxDepth)
			if err != nil {
				return nil, err
			}
			return facts.Decode(testSchema, node, facts.AllKnown)
		}
		if _, err := jsontree.Parse(data); err != nil {
			return
		}
		entity, err := read(data)
		if err != nil {
			return
		}
		for _, strict := range []bool{false, true} {
			if kept := entity.Cacheable(testSchema, strict); kept != nil {
				checkNothingBadIsKept(t, entity, kept, strict, facts.WholeEntity)
			}
		}
		if fault := entity.FaultIn(facts.WholeEntity); fault != nil && !fault.Mismatch {
			return
		}
		written := cedarjson.AppendEntity(nil, entity.Cedar())
		if again, err := read(written); err != nil || !again.Cedar().Equal(entity.Cedar()) {
			t.Errorf("written as %s, it reads as %+v, %v", written, again, err)
		}
	})
}
