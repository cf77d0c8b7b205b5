package engine_test

import (
	"context"
	"fmt"
	"log"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
)

func ExampleSlicer() {
	// What `shingle manifest --format json` prints for `resource.owner == principal`.
	m, err := manifest.Parse([]byte(`{"format": 1, "version": "v1", "templates": [],
		"schema": {"": {
			"entityTypes": {"User": {}, "Doc": {"shape": {"type": "Record", "attributes": {
				"owner": {"type": "Entity", "name": "User"}, "body": {"type": "String"}}}}},
			"actions": {"view": {"appliesTo": {"principalTypes": ["User"], "resourceTypes": ["Doc"]}}}}},
		"requests": [{"principal": "User", "action": {"type": "Action", "id": "view"}, "resource": "Doc", "rounds": 1,
			"roots": [{"kind": "variable", "name": "resource", "children": [
				{"kind": "attribute", "name": "owner", "uses": [{"kind": "whole", "policies": ["owner"]}]}]}]}]}`))
	if err != nil {
		log.Fatal(err)
	}
	alice, plan := types.NewEntityUID("User", "alice"), types.NewEntityUID("Doc", "plan")
	store := loader.Memory{plan: {UID: plan, Attributes: types.NewRecord(types.RecordMap{"owner": alice, "body": types.String("…")})}}
	slicer, err := engine.NewSlicer(m, store, engine.Options{})
	if err != nil {
		log.Fatal(err)
	}
	slice, err := slicer.Slice(context.Background(), engine.Request{Principal: alice, Action: types.NewEntityUID("Action", "view"), Resource: plan}, engine.Minimal)
	if err != nil {
		log.Fatal(err)
	}
	for _, entity := range slice.Entities {
		fmt.Println(entity.UID, entity.Attributes)
	}
	// Output: Doc::"plan" {"owner":User::"alice"}
}
