package manifest_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/manifest"
)

func TestLoadingByThePublicTriesAgreesWithTheWholeStore(t *testing.T) {
	for name, options := range map[string]gen.Options{
		"many policies": {Cycles: true},
		"one policy":    {Policies: 1}, // No other policy's reads can hide a missing one.
		"bad data":      {Cycles: true, Mismatches: true, Policies: 2},
	} {
		t.Run(name, func(t *testing.T) {
			gen.Agree(t, 80, options, func(_ *testing.T, c *gen.Case) gen.Decider {
				m, store := manifest.Compute(c.Bundle), maps.Clone(c.Entities)
				for _, action := range gen.Actions() {
					store[action.UID] = action
				}
				return func(r types.Request) (gen.Answer, error) {
					slice, err := load(m, store, r)
					for uid, entity := range slice {
						if _, leaked := entity.Attributes.Get(gen.Secret); leaked {
							err = fmt.Errorf("the slice holds the secret of %s", uid)
						}
					}
					return c.Decide(slices.Collect(maps.Values(slice)), r), err
				}
			})
		})
	}
}

func TestRootsTellsAnEmptyTrieFromAnUnknownRequestType(t *testing.T) {
	m := compute("")
	view := manifest.RequestType{Principal: "User", Action: types.NewEntityUID("Action", "view"), Resource: "Document"}
	if got := m.RequestTypes(); !slices.Equal(got, []manifest.RequestType{view}) {
		t.Errorf("the request types are %v", got)
	}
	if roots, allowed := m.Roots(view); len(roots) != 0 || !allowed {
		t.Errorf("with no policies: %v, %t", roots, allowed)
	}
	view.Principal = "Org"
	if _, allowed := m.Roots(view); allowed {
		t.Error("the schema does not let an Org view anything")
	}
}

func TestCallersCannotChangeAManifest(t *testing.T) {
	m := compute(when("p", `resource.readers.contains(User::"a") && resource.owner.org.suspended`))
	before := m.Text()
	var overwrite func(nodes []manifest.Node)
	overwrite = func(nodes []manifest.Node) {
		for _, node := range nodes {
			for _, use := range node.Uses() {
				clear(use.Policies())
			}
			clear(node.Uses())
			overwrite(node.Children())
		}
		clear(nodes)
	}
	roots, _ := m.Roots(m.RequestTypes()[0])
	overwrite(roots)
	clear(m.RequestTypes())
	for _, read := range manifest.Compare(nil, m)[0].Added {
		clear(read.Policies)
	}
	if after := m.Text(); after != before {
		t.Errorf("got\n%swant\n%s", after, before)
	}
}

func ExampleUse() {
	m := compute(`@id("audit") permit (principal, action, resource) when { resource.readers.contains(User::"eve") };
		@id("reader") permit (principal, action, resource) when { resource.readers.contains(principal) };`)
	roots, _ := m.Roots(m.RequestTypes()[0])
	readers := roots[0].Children()[0]
	for _, use := range readers.Uses() {
		_, constant := use.Literal()
		fmt.Println(readers.Name(), use.Operand(), constant, use.Policies())
	}
	// Output:
	// readers User::"eve" true [audit]
	// readers principal false [reader]
}
