package server

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	_ "github.com/shingle-authz/shingle/loader/sqlsource" // The kind sqlite.
)

var officeDocuments = []string{"diary", "handbook", "menu", "offer", "orphan"}

// startOffice serves testdata/office, which trusts the issuer.
func startOffice(t *testing.T, issuerURL string, changes ...func(*config.Config)) (*running, *testenv.Database) {
	tables, err := os.ReadFile("testdata/office/tables.sql")
	must(t, err)
	db := new(testenv.Databases).New(t, "sqlite")
	db.Exec(t, string(tables))
	t.Setenv("OFFICE_DSN", db.DSN)
	t.Setenv("OFFICE_ISSUER", issuerURL)
	t.Setenv("SHINGLE_CONFIG", "testdata/office/shingle.yaml")
	office, err := config.Bind(pflag.NewFlagSet("", pflag.ContinueOnError), config.All).Load()
	must(t, err)
	return start(t, slices.Insert(changes, 0, func(cfg *config.Config) { *cfg = *office })...), db
}

// withToken writes a request. Without a document, it is a query.
func withToken(token, action, document string, more ...string) string {
	if document != "" {
		more = append(more, fmt.Sprintf(`"resource": {"type": "Document", "id": %q}`, document))
	}
	more = append(more, fmt.Sprintf(`"principal_token": %q, "action": {"type": "Action", "id": %q}`, token, action))
	return "{" + strings.Join(more, ", ") + "}"
}

func TestEveryRouteAgreesOnWhatATokenAllows(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	g, db := startOffice(t, issuer.URL)
	legal := []string{"legal", "unknown"}
	for _, c := range []struct {
		user   string
		claims testenv.Claims
		action string
		want   string
	}{
		{"ann", testenv.Claims{"groups": legal}, "view", "diary handbook menu"},
		{"ann", testenv.Claims{"email": "ann@work.example"}, "view", "diary menu offer"},
		{"ann", testenv.Claims{"suspended": true}, "view", ""},
		{"ann", nil, "view", "diary menu"},
		{"ann", testenv.Claims{"level": 1}, "edit", ""},
		{"ann", testenv.Claims{"level": 2}, "edit", "diary"},
		{"sam", testenv.Claims{"groups": legal}, "view", ""},
		{"new", testenv.Claims{"groups": legal, "email": "new@example.com", "suspended": false}, "view", "handbook"},
		// These reach the principal from the rows.
		{"ann", testenv.Claims{"groups": legal}, "share", "diary handbook menu"},
		{"ann", testenv.Claims{"groups": legal, "email": "ann@work.example"}, "share", "handbook menu"},
		{"ann", testenv.Claims{"groups": legal, "email": "ann@work.example"}, "audit", "diary handbook menu"},
		{"gone", testenv.Claims{"groups": legal}, "audit", "handbook menu orphan"},
		{"ann", nil, "audit", "handbook menu"},
	} {
		token := issuer.Token(t, c.user, c.claims)
		found := map[string][]string{"authorize": nil, "batch": nil, "list": nil, "filter": nil}
		var requests []string
		for _, id := range officeDocuments {
			requests = append(requests, withToken(token, c.action, id))
			if g.post("/v1/authorize", requests[len(requests)-1]).expect(http.StatusOK).field("decision") == `"allow"` {
				found["authorize"] = append(found["authorize"], id)
			}
		}
		var answer struct {
			Results []struct{ Decision string }
			UIDs    []struct{ ID string }
			SQL     string
			Args    []any
		}
		query := withToken(token, c.action, "")
		for path, body := range map[string]string{"authorize/batch": `{"requests": [` + strings.Join(requests, ",") + `]}`, "list": query, "filter": query} {
			must(t, json.Unmarshal([]byte(g.post("/v1/"+path, body).expect(http.StatusOK).body), &answer))
		}
		for i, result := range answer.Results {
			if result.Decision == "allow" {
				found["batch"] = append(found["batch"], officeDocuments[i])
			}
		}
		for _, uid := range answer.UIDs {
			found["list"] = append(found["list"], uid.ID)
		}
		var ids string
		must(t, db.DB.QueryRowContext(t.Context(), "SELECT coalesce(group_concat(id, ' ' ORDER BY id), '') FROM documents WHERE "+answer.SQL, answer.Args...).Scan(&ids))
		found["filter"] = strings.Fields(ids)
		for route, ids := range found {
			if got := strings.Join(ids, " "); got != c.want {
				t.Errorf("%s with %v may %s %q by %s, want %q", c.user, c.claims, c.action, got, route, c.want)
			}
		}
	}

	token := issuer.Token(t, "ann", testenv.Claims{"groups": legal, "email": "ann@work.example"})
	g.post("/v1/slice", withToken(token, "view", "handbook")).expect(http.StatusOK, "ann@work.example", `"suspended":false`, `"parents":[{"type":"Group","id":"staff"}]`)
	g.post("/v1/is_authorized", withToken(token, "view", "handbook")).expect(http.StatusOK, `"Allow"`)
	g.post("/v1/partial", withToken(token, "view", "")).expect(http.StatusOK, "ann@work.example")
	g.post("/v1/list", fmt.Sprintf(`{"principal_token": %q, "resource": "Document::\"offer\""}`, token)).expect(http.StatusOK, `"view"`).lacks(`"edit"`)
}

func TestATokenThatCannotBeUsedNeverDecides(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	g, _ := startOffice(t, issuer.URL)
	good, expired := issuer.Token(t, "ann", nil), issuer.Token(t, "ann", testenv.Claims{"exp": 1})
	for path, document := range map[string]string{"authorize": "diary", "slice": "diary", "partial": "", "filter": "", "list": ""} {
		g.post("/v1/"+path, withToken(expired, "view", document)).expect(http.StatusUnauthorized, "bad_principal_token")
		g.post("/v1/"+path, withToken("", "view", document)).expect(http.StatusUnauthorized, "bad_principal_token")
		g.post("/v1/"+path, withToken(good, "view", document, `"principal": "User::\"ben\""`)).expect(http.StatusBadRequest, "not both")
		g.post("/v1/"+path, `{"principal_token": null, "action": "Action::\"view\"", "resource": "Document::\"diary\""}`).expect(http.StatusBadRequest)
	}
	g.post("/v1/authorize/batch", `{"requests": [`+withToken(expired, "view", "diary")+","+withToken(good, "view", "diary")+`]}`).
		expect(http.StatusOK, `[{"error":{"code":"bad_principal_token"`, `"allow"`)

	// Cedar would skip the forbid that reads `suspended`, and the group would then let this user in.
	unstated := issuer.Token(t, "new", testenv.Claims{"groups": []string{"staff"}, "email": "new@example.com"})
	g.post("/v1/authorize", withToken(unstated, "view", "handbook")).expect(http.StatusBadGateway, "`suspended`", "neither the token nor a source")
	g.post("/v1/list", withToken(unstated, "view", "")).expect(http.StatusBadGateway)

	start(t).post("/v1/authorize", withToken(good, "read", "diary")).expect(http.StatusUnauthorized, "no `identity`")
}

func TestASeenTokenSeesAnInvalidation(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	g, db := startOffice(t, issuer.URL)
	request := withToken(issuer.Token(t, "ann", testenv.Claims{"groups": []string{"legal"}}), "view", "handbook")
	for range 3 {
		g.post("/v1/authorize", request).expect(http.StatusOK, `"allow"`)
	}
	db.Exec(t, "UPDATE users SET suspended = true")
	g.post("/v1/invalidate", `{"uids": ["User::\"ann\""]}`).expect(http.StatusOK)
	g.post("/v1/authorize", request).expect(http.StatusOK, `"reasons":["suspended"]`)
}

func TestATokenDoesNotBringADeletedUserBack(t *testing.T) {
	issuer := testenv.StartIssuer(t)
	g, _ := startOffice(t, issuer.URL, func(cfg *config.Config) { cfg.ForbidErrors = "deny" })
	token := issuer.Token(t, "gone", testenv.Claims{"suspended": false})
	g.post("/v1/authorize", withToken(token, "edit", "orphan")).expect(http.StatusOK, `"deny"`, "the principal does not exist")
	g.post("/v1/list", withToken(token, "edit", "")).expect(http.StatusOK, `"uids":[]`)
	token = issuer.Token(t, "gone", testenv.Claims{"suspended": false, "level": 3})
	g.post("/v1/authorize", withToken(token, "edit", "orphan")).expect(http.StatusOK, `"allow"`)
}

func TestClaimsReachNoCacheAndNoLog(t *testing.T) {
	issuer, redis := testenv.StartIssuer(t), testenv.StartRedis(t)
	g, _ := startOffice(t, issuer.URL, func(cfg *config.Config) { cfg.Redis, cfg.DecisionLog = redis.URL, "-" })
	token := issuer.Token(t, "ann", testenv.Claims{"email": "private@example.com"})
	g.post("/v1/authorize", withToken(token, "view", "offer", `"explain": true`)).expect(http.StatusOK, `"deny"`).lacks("private")
	g.post("/v1/authorize", withToken(token, "view", "offer")).expect(http.StatusOK)
	g.post("/v1/authorize", withToken(issuer.Token(t, "ann", testenv.Claims{"level": "private"}), "view", "offer")).expect(http.StatusUnauthorized).lacks("private")

	var stored string
	testenv.Eventually(t, "the document's invitations are in Redis", func() bool {
		for _, key := range redis.Client().Keys(t.Context(), "*").Val() {
			stored += key + redis.Client().Get(t.Context(), key).Val()
		}
		return strings.Contains(stored, "ann@work.example")
	})
	kept := reply{t: t, body: stored + g.logs.String() + g.get("/metrics").body}
	kept.expect(0, `"decision":"deny"`).lacks("private", token[strings.LastIndex(token, "."):])
}
