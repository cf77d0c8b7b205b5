package gen

import (
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

// NewChange generates two cases that differ only in their policies. Some are in both, some in one, and some lose a clause or change their effect.
func NewChange(t testing.TB, seed uint64, o Options) (before, after *Case) {
	t.Helper()
	d := newRandom(seed, policyStream)
	var sets [2]*policySet
	var sizes [2]int
	for side := range sets {
		sets[side] = &policySet{links: []bundle.Link{}, linked: cedar.NewPolicySet()}
	}
	for range 2 + d.IntN(6) {
		stream, odd, change := d.Uint64(), d.IntN(2), d.IntN(10)
		for side, set := range sets {
			set.random, set.edit = newRandom(seed, stream), nil
			switch {
			case side != odd || change < 5:
			case change < 7:
				continue
			case change < 9:
				set.edit = withoutLastClause
			default:
				set.edit = withOtherEffect
			}
			set.addStatement(sizes[side])
			sizes[side]++
		}
	}
	return newCase(t, seed, o, sets[0]), newCase(t, seed, o, sets[1])
}

func withoutLastClause(policy string) string {
	if at := strings.LastIndex(policy, "\n"); at >= 0 {
		return policy[:at] + ";"
	}
	return policy
}

func withOtherEffect(policy string) string {
	effect, rest, _ := strings.Cut(policy, " ")
	return map[string]string{"permit": "forbid ", "forbid": "permit "}[effect] + rest
}

// WithoutForbids returns a case whose oracle has only the permits.
func (c *Case) WithoutForbids() *Case {
	permits := *c
	permits.linked = cedar.NewPolicySet()
	for id, policy := range c.linked.All() {
		if policy.Effect() == cedar.Permit {
			permits.linked.Add(id, policy)
		}
	}
	return &permits
}
