package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// identityBlock has one audience whose tokens give only an id, and one whose tokens also give claims.
const identityBlock = `
identity:
  - { issuer: %[1]q, audience: id, principal: { type: User } }
  - { issuer: %[1]q, audience: claims, principal: { type: User }, groups: { type: Group, claim: groups }, attrs: { name: name } }
`

// measureTokens compares warm checks that name their principal with the same checks by tokens that the gateway has seen.
func measureTokens(t testing.TB, r *suite) {
	issuer, config := testenv.StartIssuer(t), filepath.Join(t.TempDir(), "shingle.yaml")
	if err := os.WriteFile(config, fmt.Appendf([]byte(driveFile(t, "shingle.yaml")), identityBlock, issuer.URL), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, s := range distributions {
		work := r.drive.workload(t, s, r.httpWorkingSet, r.warm)
		gateway := r.startWarmGateway(t, work, "--config", config,
			"--schema", filepath.Join(driveDir, "schema.cedarschema"), "--policies", filepath.Join(driveDir, "policies.cedar"))
		withTokens := func(name, audience string) scenario {
			tokens := map[int]string{}
			for _, p := range work.warmUp {
				if tokens[p.user] == "" {
					// No team has the id 0, so the decisions stay the same.
					tokens[p.user] = issuer.Token(t, strconv.Itoa(p.user), testenv.Claims{"aud": audience, "name": "A. User", "groups": []string{"0"}})
				}
			}
			byToken := gateway
			byToken.appendBody = func(dst []byte, p *pair) []byte {
				return fmt.Appendf(dst, `{"principal_token":"%s","action":{"type":"Action","id":"view"},`+
					`"resource":{"type":"Document","id":"%d"}}`, tokens[p.user], p.document)
			}
			byToken.load(t, "the warm-up", work.warmUp).once(t)
			return scenario{load: byToken.load(t, name, work.asked)}
		}
		rows := r.compareLoads(t, "warm, with tokens seen before", s,
			scenario{load: gateway.load(t, "Shingle, no token", work.asked)},
			withTokens("Shingle, a token that gives the id", "id"),
			withTokens("Shingle, a token that also gives a group and an attribute", "claims"),
		)
		r.addTarget("Checks a second: no token ÷ a token with the id", atMost(1.2), s, rows[0].PerSecond/rows[1].PerSecond)
		r.addTarget("Checks a second: no token ÷ a token with claims", atMost(1.2), s, rows[0].PerSecond/rows[2].PerSecond)
	}
}
