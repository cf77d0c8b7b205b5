package manifest

import (
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

func TestReads(t *testing.T) {
	b := compile(t, `@id("a")`+onView(`
			resource.readers.contains(context.via) && context.device.owner.address.city == "x" && resource.labels.contains("x") &&
			resource.folder.hasTag("k") && resource.folder.getTag("k") in Org::"o" || resource has undeclared`)+`
		@id("b") permit (principal, action in Action::"all", resource) when { principal.level > 1 && resource is Doc && resource.labels == ["x"] };`)
	attr := func(name types.EntityType, policy string, path ...types.String) facts.TypePart {
		return facts.TypePart{Type: name, Section: facts.InAttrs, Path: path, Policy: policy}
	}
	ofB := []facts.TypePart{attr("Doc", "b", "labels"), attr("Robot", "b", "level"), attr("User", "b", "level")}
	if diff := cmp.Diff(ofB, Reads(b, slices.Values([]*bundle.Policy{b.Policy("b")}))); diff != "" {
		t.Errorf("one policy (-want +got):\n%s", diff)
	}
	all := []facts.TypePart{
		attr("Doc", "a", "folder"),
		ofB[0],
		{Type: "Doc", Section: facts.InAttrs, Path: []types.String{"readers"}, Probed: true, Policy: "a"},
		{Type: "Folder", Section: facts.InTags, Policy: "a"},
		{Type: "Group", Section: facts.InParents, Policy: "a"},
		ofB[1],
		attr("User", "a", "address", "city"),
		ofB[2],
		{Type: "User", Section: facts.InParents, Policy: "a"},
	}
	if diff := cmp.Diff(all, Reads(b, b.Policies())); diff != "" {
		t.Errorf("all policies (-want +got):\n%s", diff)
	}
}
