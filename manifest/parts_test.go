package manifest

import (
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/google/go-cmp/cmp"

	"github.com/shingle-authz/shingle/policy"
)

func TestParts(t *testing.T) {
	b := compile(t, `@id("a")`+onView(`
			resource.readers.contains(context.via) && context.device.owner.address.city == "x" && resource.labels.contains("x") &&
			resource.folder.hasTag("k") && resource.folder.getTag("k") in Org::"o" || resource has undeclared`)+`
		@id("b") permit (principal, action in Action::"all", resource) when { principal.level > 1 && resource is Doc && resource.labels == ["x"] };`)
	attr := func(name types.EntityType, id string, path ...types.String) Part {
		return Part{Type: name, Kind: PartAttribute, Path: path, Policy: id}
	}
	ofB := []Part{attr("Doc", "b", "labels"), attr("Robot", "b", "level"), attr("User", "b", "level")}
	if diff := cmp.Diff(ofB, PartsReadBy((*policy.Bundle)(b), "b", "unknown")); diff != "" {
		t.Errorf("one policy (-want +got):\n%s", diff)
	}
	all := []Part{
		attr("Doc", "a", "folder"),
		ofB[0],
		{Type: "Doc", Kind: PartAttribute, Path: []types.String{"readers"}, Probed: true, Policy: "a"},
		{Type: "Folder", Kind: PartTags, Policy: "a"},
		{Type: "Group", Kind: PartParents, Policy: "a"},
		ofB[1],
		attr("User", "a", "address", "city"),
		ofB[2],
		{Type: "User", Kind: PartParents, Policy: "a"},
	}
	if diff := cmp.Diff(all, compute(b).Parts()); diff != "" {
		t.Errorf("all policies (-want +got):\n%s", diff)
	}
}
