package loader_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func ExampleMemory() {
	ada, staff := types.NewEntityUID("User", "ada"), types.NewEntityUID("Group", "staff")
	store := loader.Memory{
		ada:   {Parents: types.NewEntityUIDSet(staff)},
		staff: {},
	}
	entities, err := store.Load(context.Background(), []types.EntityUID{ada, types.NewEntityUID("User", "eve")})
	if err != nil {
		log.Fatal(err)
	}
	for _, entity := range entities {
		fmt.Println(entity.UID, "in", entity.Parents.Slice())
	}
	// Output: User::"ada" in [Group::"staff"]
}

func ExampleOpenHTTP() {
	directory := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"entities": [{"uid": {"type": "User", "id": "ada"}, "attrs": {"office": "10.1.0.0/16"}, "parents": []}]}`)
	}))
	defer directory.Close()

	schema, err := policy.ParseSchema("schema", []byte(`entity User { office: ipaddr };`))
	if err != nil {
		log.Panic(err)
	}
	store, err := loader.OpenHTTP(loader.HTTPConfig{URL: directory.URL}, schema)
	if err != nil {
		log.Panic(err)
	}
	defer store.Close()

	entities, err := store.Load(context.Background(), []types.EntityUID{types.NewEntityUID("User", "ada")})
	fmt.Println(entities[0].Attributes, err)
	// Output: {"office":ip("10.1.0.0/16")} <nil>
}

// rosters knows who is in each group, but not which groups someone is in. It leaves all else to another data source.
type rosters struct {
	loader.EntityDataSource
	members map[types.EntityUID][]types.EntityUID
}

func (r rosters) In(ctx context.Context, uid, group types.EntityUID) (bool, error) {
	fmt.Println("is", uid, "in", group)
	if slices.Contains(r.members[group], uid) {
		return true, nil
	}
	return r.EntityDataSource.In(ctx, uid, group)
}

func ExampleFromDataSource() {
	bundle, err := policy.Parse(
		[]byte(`entity Group; entity User in [Group]; action enter appliesTo { principal: User, resource: Group };`),
		[]byte(`permit (principal, action, resource) when { principal in resource || principal in Group::"admins" };`), nil)
	if err != nil {
		log.Fatal(err)
	}
	ada, staff := types.NewEntityUID("User", "ada"), types.NewEntityUID("Group", "staff")
	data := rosters{loader.AsDataSource(loader.Memory{ada: {}}), map[types.EntityUID][]types.EntityUID{staff: {ada}}}
	store, err := loader.FromDataSource(data, bundle.Schema())
	if err != nil {
		log.Fatal(err)
	}
	authorizer, err := engine.New(bundle, store, engine.Options{})
	if err != nil {
		log.Fatal(err)
	}
	result, err := authorizer.Authorize(context.Background(), engine.Request{Principal: ada, Action: types.NewEntityUID("Action", "enter"), Resource: staff})
	fmt.Println(result.Allow, err)
	// Output:
	// is User::"ada" in Group::"staff"
	// true <nil>
}
