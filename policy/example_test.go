package policy_test

import (
	"fmt"
	"log"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/policy"
)

const schema = `entity User;
entity Document { owner: User };
action view appliesTo { principal: User, resource: Document };`

const policies = `permit (principal, action, resource) when { resource.owner == principal };

@id("shared")
permit (principal == ?principal, action, resource == ?resource);`

func Example() {
	bundle, err := policy.Parse([]byte(schema), []byte(policies), nil)
	if err != nil {
		log.Fatal(err)
	}
	linked, err := bundle.Link(policy.Link{
		TemplateID: "shared",
		ID:         "résumé for zoë",
		Principal:  types.NewEntityUID("User", "zoë"),
		Resource:   types.NewEntityUID("Document", "résumé"),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("same version:", linked.Version() == bundle.Version())
	// Output: same version: false
}

func ExampleError() {
	_, err := policy.Parse([]byte(schema), []byte(`@id("owners")
permit (principal is Usr, action, resource);

permit (principal, action, resource)
when { resource.onwer == principal };`), nil)
	fmt.Println(err)
	// Output:
	// policies:2: policy "owners": the schema has no entity type `Usr`; did you mean `User`?
	// policies:5: policy "policy1": entity type `Document` has no attribute `onwer`; did you mean `owner`?
}
