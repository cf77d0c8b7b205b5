package upstream

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience is a deadline that a starved machine still meets.
const patience = time.Minute

const (
	docsSchema = `entity Group in [Group];
		entity User in [Group] { level: Long, blocked?: Bool };
		entity Doc { team: Group, readers: Set<User>, note?: String };
		action read appliesTo { principal: User, resource: Doc };`
	teamReads   = `@id("team") permit(principal, action, resource) when { principal in resource.team };`
	readersRead = `@id("readers") permit(principal, action, resource) when { resource.readers.contains(principal) };`
	blockedDont = `@id("blocked") forbid(principal, action, resource) when { principal has blocked && principal.blocked };`
)

func uid(name types.EntityType, id string) types.EntityUID {
	return types.NewEntityUID(name, types.String(id))
}

func user(id string, groups ...types.EntityUID) types.Entity {
	attrs := types.NewRecord(types.RecordMap{"level": types.Long(1), "blocked": types.Boolean(id == "blocked")})
	return types.Entity{UID: uid("User", id), Parents: types.NewEntityUIDSet(groups...), Attributes: attrs}
}

func doc(id, team string, readers ...types.Value) types.Entity {
	attrs := types.RecordMap{"team": uid("Group", team), "readers": types.NewSet(readers...)}
	return types.Entity{UID: uid("Doc", id), Attributes: types.NewRecord(attrs)}
}

func memory(entities ...types.Entity) loader.Memory {
	data := loader.Memory{}
	for _, entity := range entities {
		data[entity.UID] = entity
	}
	return data
}

func staffData() loader.Memory {
	staff := uid("Group", "staff")
	return memory(user("ann", staff), user("blocked", staff), user("bob"), doc("plan", "staff"))
}

func reads(who, what string) engine.Request {
	return engine.Request{Principal: uid("User", who), Action: uid("Action", "read"), Resource: uid("Doc", what)}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func docsBundle(t testing.TB, policies string) *policy.Bundle {
	return must(policy.Parse([]byte(docsSchema), []byte(policies), nil))(t)
}

func tryOpen(t testing.TB, block, dir string) (*Upstream, error) {
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(block), &document); err != nil {
		t.Fatal(err)
	}
	u, err := Open(t.Context(), document.Content[0], dir, slog.New(slog.DiscardHandler))
	if u != nil {
		t.Cleanup(u.Close)
	}
	return u, err
}

// openAt opens an upstream of the kind at a loopback URL, with more lines for its block.
func openAt(t testing.TB, kind, address string, lines ...string) *Upstream {
	t.Helper()
	if kind == kindAVP {
		testenv.StaticAWSCredentials(t)
		lines = append(lines, "region: eu-west-1", "policy_store: "+testenv.PolicyStoreID)
	}
	return must(tryOpen(t, strings.Join(append(lines, "kind: "+kind, "url: "+address), "\n"), "."))(t)
}

func engineOver(t testing.TB, u *Upstream, b *policy.Bundle, data loader.Memory) *engine.Engine {
	return must(engine.New(b, data, engine.Options{Authorizer: u, Limits: engine.Limits{Timeout: patience}}))(t)
}

func wantDecision(t *testing.T, e *engine.Engine, request engine.Request, allow bool) {
	t.Helper()
	if result, err := e.Authorize(t.Context(), request); err != nil || result.Allow != allow {
		t.Fatalf("%s: got allow=%t and error %v, want allow=%t", request.Principal, result.Allow, err, allow)
	}
}

func wantFailure(t *testing.T, e *engine.Engine, request engine.Request, code engine.Code, text string) {
	t.Helper()
	result, err := e.Authorize(t.Context(), request)
	if failure, is := errors.AsType[*engine.Error](err); !is || failure.Code != code || !strings.Contains(err.Error(), text) || result.Allow {
		t.Fatalf("got allow=%t and error %#v (%v), want %s with %q", result.Allow, err, err, code, text)
	}
}

// usualIDs turns the stand-in's ids for the policies of its store back into their names.
func usualIDs(ids []string) []string {
	var names []string
	for _, id := range ids {
		name, _ := hex.DecodeString(id)
		names = append(names, string(name))
	}
	return names
}

// tap is a proxy that records the calls to an authorizer, and can hold or answer them itself.
type tap struct {
	URL string

	mu        sync.Mutex
	calls     []tapped
	intercept func(w http.ResponseWriter, operation string) (answered bool)
}

type tapped struct {
	operation string // Verified Permissions' name for it, or the method and path
	header    http.Header
	body      string
}

func newTap(t *testing.T, target string) *tap {
	p := &tap{}
	proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(target))(t))
	proxy.Transport = &http.Transport{DisableKeepAlives: true}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		operation, isAVP := strings.CutPrefix(r.Header.Get("X-Amz-Target"), "VerifiedPermissions.")
		if !isAVP {
			operation = r.Method + " " + r.URL.Path
		}
		p.mu.Lock()
		p.calls = append(p.calls, tapped{operation, r.Header, string(body)})
		intercept := p.intercept
		p.mu.Unlock()
		if intercept == nil || !intercept(w, operation) {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	p.URL = server.URL
	return p
}

func (p *tap) set(intercept func(w http.ResponseWriter, operation string) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercept = intercept
}

// answer makes the tap give one reply to every call.
func (p *tap) answer(status int, body string) {
	p.set(func(w http.ResponseWriter, _ string) bool {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
		return true
	})
}

// take returns the calls since the last take.
func (p *tap) take() []tapped {
	p.mu.Lock()
	defer p.mu.Unlock()
	calls := p.calls
	p.calls = nil
	return calls
}

func (p *tap) takeCounts() map[string]int {
	counts := map[string]int{}
	for _, call := range p.take() {
		counts[call.operation]++
	}
	return counts
}
