// Package gen supports property tests. From a seed it makes strictly valid policies, entities and requests over one
// schema, and says what cedar-go answers when it has all the entities. Start at Agree, in oracle.go.
package gen

import (
	"cmp"
	_ "embed"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

// Every stored entity has the attribute Secret, with the value SecretValue. No policy reads it.
const (
	Secret      = "secret"
	SecretValue = "never-to-be-read"
)

//go:embed schema.cedarschema
var schemaText string

var parsedSchema = sync.OnceValue(func() *schema.Schema { return must(schema.Parse("schema", []byte(schemaText))) })

// SchemaText returns the schema in Cedar's syntax.
func SchemaText() string { return schemaText }

// Schema returns the schema.
func Schema() *schema.Schema { return parsedSchema() }

// Options shapes a case. The zero value gives entities that conform to the schema and have no cycles.
type Options struct {
	Cycles     bool // an entity may be its own ancestor
	Mismatches bool // attributes, tags and parents may be missing, undeclared or of the wrong type
	// DenyForbidErrors has the oracle answer as under forbid_errors: deny.
	DenyForbidErrors bool
	Policies         int // the most policies and templates; 8 if zero
	Requests         int // 20 if zero
}

// Case is the policies, entities and requests of one seed.
type Case struct {
	Seed     uint64
	Policies string // static policies and templates
	Links    []byte // as in the Cedar CLI's file
	Bundle   *policy.Bundle
	Entities types.EntityMap // with direct parents, and without actions
	Requests []types.Request

	// linked is parsed from text with the slots filled in, so that the oracle does not rest on the code under test.
	linked           *cedar.PolicySet
	denyForbidErrors bool
}

// Each part of a case has its own random stream, so that an option for one leaves the others alone.
const (
	policyStream = iota
	entityStream
	requestStream
)

// New generates a case. Equal arguments give equal cases.
func New(t testing.TB, seed uint64, o Options) *Case {
	t.Helper()
	return newCase(t, seed, o, newPolicySet(newRandom(seed, policyStream), cmp.Or(o.Policies, 8)))
}

func newCase(t testing.TB, seed uint64, o Options, set *policySet) *Case {
	t.Helper()
	c := &Case{Seed: seed, Policies: set.text.String(), Links: set.linksJSON(), Entities: NewEntities(seed, o), linked: set.linked, denyForbidErrors: o.DenyForbidErrors}
	var err error
	if c.Bundle, err = policy.Parse([]byte(schemaText), []byte(c.Policies), c.Links); err != nil {
		t.Fatalf("seed %d: generated policies were refused: %v\n%s\n%s", seed, err, c.Policies, c.Links)
	}
	d := newRandom(seed, requestStream)
	for range cmp.Or(o.Requests, 20) {
		c.Requests = append(c.Requests, d.request())
	}
	return c
}

// EntitiesJSON returns the entities as an entity file, with one entity on each line.
func (c *Case) EntitiesJSON() []byte {
	uids := slices.SortedFunc(maps.Keys(c.Entities), schema.CompareUIDs)
	return jsontree.AppendArray(nil, uids, func(dst []byte, uid types.EntityUID) []byte {
		return cedarjson.AppendEntity(append(dst, '\n'), c.Entities[uid])
	})
}

type random struct{ *rand.Rand }

func newRandom(seed, stream uint64) random {
	return random{rand.New(rand.NewPCG(seed, stream))} //nolint:gosec // Cases must repeat.
}

func (d random) chance(percent int) bool { return d.IntN(100) < percent }

func pick[T any](d random, choices ...T) T { return choices[d.IntN(len(choices))] }

// must is for this package's own constants and output, where an error is a bug in the generator.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
