package manifest_test

import (
	"fmt"
	"log"

	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

func compute(policies string) *manifest.Manifest {
	b, err := policy.Parse([]byte(`
		entity Org { suspended: Bool };
		entity User { org: Org };
		entity Document { owner: User, readers: Set<User>, body: String };
		action view appliesTo { principal: User, resource: Document };`), []byte(policies), nil)
	if err != nil {
		log.Fatal(err)
	}
	return manifest.Compute(b)
}

func Example() {
	m := compute(`
		@id("owner") permit (principal, action, resource) when { resource.owner == principal };
		@id("reader") permit (principal, action, resource) when { resource.readers.contains(principal) };`)
	fmt.Print(m.Text())
	// Output:
	// version a9f5c4a91865403bdceddc5706aae809
	//
	// Action::"view" by User on Document: at most 1 round
	//   resource.owner    value               owner
	//   resource.readers  contains principal  reader
}

func ExampleCompare() {
	const owner = `@id("owner") permit (principal, action, resource) when { resource.owner == principal };`
	const colleague = `@id("colleague") permit (principal, action, resource) when { resource.owner.org == principal.org };`
	fmt.Print(manifest.Compare(compute(owner), compute(owner+colleague)))
	// Output:
	// Action::"view" by User on Document: one more round (1 -> 2)
	//   + now reads `principal.org` (value) for colleague
	//   + now reads `resource.owner.org` (value) for colleague
}

func ExampleManifest_Parts() {
	m := compute(`@id("active") permit (principal, action, resource) unless { resource.owner.org.suspended };`)
	for _, part := range m.Parts() {
		fmt.Println(part.Type, part.Path, "for", part.Policy)
	}
	// Output:
	// Document [owner] for active
	// Org [suspended] for active
	// User [org] for active
}
