package server

import (
	"net/http"
	"testing"
)

func TestImpactComparesAndPublishesNothing(t *testing.T) {
	g := start(t)
	g.post("/v1/impact", `{"policies": "", "action": "Action::\"read\"", "limit": 1}`).expect(http.StatusOK, `"complete":true`, `"lost":{"count":5,`)
	g.post("/v1/impact/explain", samples["/v1/impact/explain"]).expect(http.StatusOK, `"decision":"allow","reasons":["desk-reads-drafts"]`, `"decision":"deny"`, `"slice":`)
	g.post("/v1/authorize", `{`+aliceReads+`}`).expect(http.StatusOK, `"decision":"allow"`)
	for body, cause := range map[string]string{
		`{}`:                                              "is needed",
		`{"policies": "permit ("}`:                        "policies:1",
		`{"policies": "", "limit": 1001}`:                 "limit: expected an integer",
		`{"policies": "", "limit": -1}`:                   "negative",
		`{"policies": "", "context": []}`:                 "context: expected an object",
		`{"policies": "", "principal": "alice"}`:          "principal:",
		`{"policies": "", "action": "Action::\"print\""}`: "the schema has no action",
	} {
		g.post("/v1/impact", body).expect(http.StatusBadRequest, cause)
	}
}
