package engine_test

import (
	"context"
	"fmt"
	"log"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func Example() {
	bundle, err := policy.Parse(
		[]byte(`entity User; entity Note { author: User, text: String }; action read appliesTo { principal: User, resource: Note };`),
		[]byte(`@id("own-notes") permit (principal, action, resource) when { resource.author == principal };`),
		nil,
	)
	if err != nil {
		log.Fatal(err)
	}
	alice, note := types.NewEntityUID("User", "alice"), types.NewEntityUID("Note", "1")
	store := loader.Memory{note: {UID: note, Attributes: types.NewRecord(types.RecordMap{"author": alice, "text": types.String("Buy milk")})}}
	e, err := engine.New(bundle, store, engine.Options{})
	if err != nil {
		log.Fatal(err)
	}

	request := engine.Request{Principal: alice, Action: types.NewEntityUID("Action", "read"), Resource: note}
	result, err := e.Authorize(context.Background(), request)
	fmt.Println(result.Allow, result.Reasons, err)

	slice, err := e.Slice(context.Background(), request, engine.Minimal)
	fmt.Println(slice.Entities[0].UID, slice.Entities[0].Attributes, err)
	// Output:
	// true [own-notes] <nil>
	// Note::"1" {"author":User::"alice"} <nil>
}
