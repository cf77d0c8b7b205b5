package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/policy"
)

func TestSlicesAreExact(t *testing.T) {
	for _, c := range []struct{ policies, asked, slice string }{
		{permitWhen(`context has mfa && resource.public`), "", ""},
		{permitWhen(`resource.public || resource.owner.org.open`), "d", "d{public:true}"},
		{permitWhen(`resource.owner.org.open && principal.level > 1`), "ann d | bo | o", "d{owner:User::bo}; o{open:true}; ann{level:3}; bo{org:Org::o}"},
		{permitWhen(`if resource.public then true else resource.owner.level > 1`), "d", "d{public:true}"},
		{permitWhen(`(if resource.public then principal else resource.owner).level > 1`), "ann d", "d{public:true}; ann{level:3}"},
		{permitWhen(`{a: principal, b: resource.public}.a.level > 1`), "ann d", "d{public:true}; ann{level:3}"},
		{permitWhen(`resource.readers.contains(principal)`), "d", "d{readers:[User::ann]}"},
		{permitWhen(`resource.readers.containsAny([User::"cy"])`), "d", "d{readers:[]}"},
		{permitWhen(`resource.readers.isEmpty()`), "d", "d{readers:[User::ann]}"},
		{permitWhen(`principal has home.city && principal.home.city == "Oslo"`), "ann", "ann{home:{city:Oslo}}"},
		{permitWhen(`principal has nick`), "ann", "ann{}"},
		{permitWhen(`principal.hasTag("b")`), "ann", "ann{} tags{b:2}"},
		{permitWhen(`{a: principal.level, b: resource.owner}.a > 1`), "ann d", "d{owner:User::bo}; ann{level:3}"},
		{permitWhen(`principal in Group::"team"`), "ann", "ann{} in team"},
		{permitWhen(`principal in resource.team`), "ann d | club team", "d{team:Group::staff}; ann{} in staff"},
		{permitWhen(`principal in Group::"other"`), "ann | club team | staff | all", ""},
		{`permit (principal in Group::"all", action, resource == Doc::"other");`, "", ""},
		{`permit (principal, action in Action::"read", resource);`, "", "view{} in read"},
	} {
		e, o := newOffice(c.policies, engine.Options{})
		slice := must(e.Slice(t.Context(), annViewsDoc(), engine.Minimal))
		if asked, got := o.asked(), brief(slice.Entities); asked != c.asked || got != c.slice {
			t.Errorf("%s\nasked %q, want %q\nslice %q, want %q", c.policies, asked, c.asked, got, c.slice)
		}
	}
}

func TestConformingSliceKeepsRequiredAttributesAndFollowsNoReference(t *testing.T) {
	e, o := newOffice(`permit (principal in Group::"team", action in Action::"read", resource) when { principal has home.zip };`, engine.Options{})
	got := brief(must(e.Slice(t.Context(), annViewsDoc(), engine.Conforming)).Entities)
	if asked := o.asked(); got != "ann{home:{city:Oslo, zip:1}, level:3, org:Org::o} in team" || asked != "ann" {
		t.Errorf("asked %q for %q", asked, got)
	}
}

func TestExplainNamesEachRoundsParts(t *testing.T) {
	e, _ := newOffice(permitWhen(`resource.readers.contains(principal) && resource.owner has home.city && resource.owner in Group::"x"`), engine.Options{})
	request := annViewsDoc()
	request.Explain = true
	var got []string
	for _, round := range must(e.Authorize(t.Context(), request)).Explain {
		got = append(got, fmt.Sprint(round.Loads))
	}
	want := []string{`[{Doc::"d" [owner readers contains User::"ann"] source true}]`, `[{User::"bo" [home.city parents] source true}]`}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

// With enough links to be indexed, a request still loads no more than its candidates need, in no more rounds.
func TestLinksAreNarrowedByScope(t *testing.T) {
	bundle := officeBundle(`@id("t") permit (principal in ?principal, action, resource in ?resource) when { principal.org.open };`)
	e, o := newOffice("", engine.Options{})
	link := func(group, doc string) {
		bundle = must(bundle.Link(policy.Link{TemplateID: "t", ID: group + "/" + doc, Principal: uid("Group:" + group), Resource: uid("Doc:" + doc)}))
		e = must(e.With(bundle))
	}
	reasons := func() string { return strings.Join(must(e.Authorize(t.Context(), annViewsDoc())).Reasons, " ") }
	for i := range 600 {
		link(fmt.Sprint("g", i%30), fmt.Sprint("d", i))
		link("staff", fmt.Sprint("d", i))
	}
	link("all", "d")
	link("team", "d")
	if got, asked := reasons(), o.asked(); got != "all/d team/d" || asked != "ann d | club o team | staff | all" {
		t.Errorf("asked %q, and got %q", asked, got)
	}
	for i := range 300 {
		link("club", fmt.Sprint("d", i))
	}
	before := e
	e = must(e.With(must(bundle.Unlink("all/d"))))
	if got := reasons(); got != "team/d" {
		t.Errorf("after an unlink: %q", got)
	}
	if e = before; reasons() != "all/d team/d" {
		t.Error("the unlink changed the earlier engine")
	}
}

func TestSuppliedEntitiesReplaceTheSources(t *testing.T) {
	e, o := newOffice(permitWhen(`principal.level > 5 && principal in Group::"all"`), engine.Options{})
	request := annViewsDoc()
	request.Entities = []types.Entity{{
		UID: request.Principal, Parents: types.NewEntityUIDSet(uid("Group:staff")), Attributes: types.NewRecord(types.RecordMap{"level": types.Long(9)}),
	}}
	if result, asked := must(e.Authorize(t.Context(), request)), o.asked(); !result.Allow || asked != "staff" {
		t.Errorf("asked %q, and got %+v", asked, result)
	}
	if must(e.Authorize(t.Context(), annViewsDoc())).Allow {
		t.Error("the entity outlived its request")
	}
}

func TestAttributesAreLaidOverTheSources(t *testing.T) {
	e, o := newOffice(permitWhen(`principal.level > 5 && principal.org.open`), engine.Options{})
	o.set(uid("User:ann"), "level", types.String("no number"))
	level := types.NewRecord(types.RecordMap{"level": types.Long(9)})
	request := annViewsDoc()
	request.Attributes = map[types.EntityUID]types.Record{uid("User:ann"): level, uid("User:new"): level}
	if result := must(e.Authorize(t.Context(), request)); !result.Allow {
		t.Errorf("over an entity of the source: %+v", result)
	}
	request.Principal = uid("User:new")
	if result := must(e.Authorize(t.Context(), request)); len(result.Errors) != 1 || !strings.Contains(result.Errors[0].Message, "`org`") {
		t.Errorf("over no entity: %+v", result)
	}
}
