package partial_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// ask prints what is left of the policies for alice, with the document unknown.
func ask(action types.String, mfa types.Boolean, ip string) {
	bundle := must(policy.Load("schema.cedarschema", "policies.cedar", ""))
	entities := must(loader.ParseEntities("entities.json", must(os.ReadFile("entities.json")), bundle.Schema()))
	partial := must(must(engine.New(bundle, entities, engine.Options{})).Partial(context.Background(), engine.Query{
		Request: engine.Request{
			Principal: types.NewEntityUID("User", "alice"),
			Action:    types.NewEntityUID("Action", action),
			Context:   types.NewRecord(types.RecordMap{"mfa": mfa, "ip": must(types.ParseIPAddr(ip))}),
		},
		UnknownResource: true,
	}))
	if partial.Decided {
		fmt.Println("decision:", types.Decision(partial.Allow))
	}
	for _, residual := range partial.Residuals {
		fmt.Printf("%s: %s\n", residual.ID, strings.ReplaceAll(string(residual.Policy.MarshalCedar()), "\n", " "))
	}
}

func Example_viewWithMFA() {
	ask("view", true, "10.1.2.3")
	// Output:
	// owner-views: permit ( principal, action, resource ) when { resource.owner == User::"alice" };
	// public: permit ( principal, action, resource ) when { resource.isPublic };
}

func Example_viewWithoutMFA() {
	ask("view", false, "10.1.2.3")
	// Output:
	// public: permit ( principal, action, resource ) when { resource.isPublic };
}

func Example_deleteWithoutMFA() {
	ask("delete", false, "10.1.2.3")
	// Output:
	// decision: deny
}

func Example_forbidOnKnownContext() {
	ask("view", false, "10.9.2.3")
	// Output:
	// decision: deny
	// guest-network: forbid ( principal, action, resource );
	// public: permit ( principal, action, resource ) when { resource.isPublic };
}
