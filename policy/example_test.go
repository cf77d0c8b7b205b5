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

func ExampleBundle_Policies() {
	bundle, err := policy.Parse([]byte(schema), []byte(policies), []byte(`[{"template_id": "shared", "link_id": "plan for ann",
		"args": {"?principal": "User::\"ann\"", "?resource": "Document::\"plan\""}}]`))
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range bundle.Policies() {
		fmt.Printf("%s, template %t:\n%s\n", p.ID, p.Template, p.Text)
	}
	for _, link := range bundle.Links() {
		fmt.Printf("%q links %s to %s and %s\n", link.ID, link.TemplateID, link.Principal, link.Resource)
	}
	// Output:
	// policy0, template false:
	// permit (principal, action, resource) when { resource.owner == principal };
	// shared, template true:
	// @id("shared")
	// permit (principal == ?principal, action, resource == ?resource);
	// "plan for ann" links shared to User::"ann" and Document::"plan"
}

func ExampleSchema_EntityTypes() {
	s, err := policy.ParseSchema("app", []byte(`entity Team; entity User in Team { name: String, age?: Long };`))
	if err != nil {
		log.Fatal(err)
	}
	for _, entity := range s.EntityTypes() {
		fmt.Println(entity.Name, "in", entity.Parents)
		for _, attribute := range entity.Attributes {
			fmt.Printf("  %s: %s, optional %t\n", attribute.Name, attribute.Type.Kind, attribute.Optional)
		}
	}
	// Output:
	// Team in []
	// User in [Team]
	//   age: Long, optional true
	//   name: String, optional false
}
