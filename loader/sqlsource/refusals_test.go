package sqlsource_test

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/loader"
)

var quotedName = regexp.MustCompile("`[^`]*`")

// causeOf returns why a filter was refused, without the names of the policy, types and columns.
func causeOf(refusal error) string {
	parts := strings.Split(refusal.Error(), "has no exact form in SQL: ")
	return quotedName.ReplaceAllString(parts[len(parts)-1], "…")
}

// With -v, this logs how many generated filters are refused, by cause. Each is asked twice, the second time with the known entity in the request.
func TestFewGeneratedFiltersAreRefused(t *testing.T) {
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, from loader.Store) {
		asked, causes := 0, map[bool]map[string]int{false: {}, true: {}}
		gen.Agree(t, 10, gen.Options{Cycles: true, Policies: 4, Requests: 6}, func(t *testing.T, c *gen.Case) gen.Decider {
			tables.Fill(t, c.Entities, nil)
			e := newEngine(t, c.Bundle, from)
			return func(r types.Request) (gen.Answer, error) {
				asked++
				query, known := engine.Query{Request: requestOf(r), UnknownResource: true}, r.Principal
				if asked%3 == 0 {
					query.UnknownPrincipal, query.UnknownResource, known = true, false, r.Resource
				}
				for _, supplied := range []bool{false, true} {
					if entity, exists := c.Entities[known]; supplied && exists {
						query.Entities = []types.Entity{entity}
					}
					if _, err := e.Filter(t.Context(), query, engine.FilterOptions{}); isUnanswerable(err) {
						causes[supplied][causeOf(err)]++
					} else if err != nil {
						return gen.Answer{}, err
					}
				}
				return c.Oracle(r), nil
			}
		})
		for _, supplied := range []bool{false, true} {
			refused := 0
			for _, cause := range slices.Sorted(maps.Keys(causes[supplied])) {
				refused += causes[supplied][cause]
				t.Logf("%5d  %s", causes[supplied][cause], cause)
			}
			if t.Logf("%5d of %d refused (%.1f%%); known entity supplied: %t", refused, asked, 100*float64(refused)/float64(asked), supplied); refused > asked/20+1 {
				t.Error("too many filters are refused")
			}
		}
	})
}
