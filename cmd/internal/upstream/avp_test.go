//go:build !shingle_noaws

package upstream

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

type service struct {
	*Upstream
	standIn *testenv.Authorizer
	tap     *tap
	first   *policy.Bundle
}

func startService(t *testing.T, policies string, lines ...string) service {
	s := service{standIn: testenv.StartAuthorizer(t)}
	s.hold(t, policies, "")
	s.tap = newTap(t, s.standIn.URL)
	s.Upstream = openAt(t, kindAVP, s.tap.URL, lines...)
	s.first = must(s.Store.Read(t.Context()))(t)
	s.tap.take()
	return s
}

func (s service) hold(t *testing.T, policies, links string) {
	s.standIn.Set(t, testenv.AuthorizerSetup{Schema: docsSchema, Policies: policies, Links: links, CheckEntities: true})
}

// inManyGroups holds ann, who is in 300 groups, and a document for each of them.
func inManyGroups() loader.Memory {
	data, groups := loader.Memory{}, []types.EntityUID{}
	for i := range 300 {
		id := strconv.Itoa(i)
		groups = append(groups, uid("Group", id))
		data[uid("Doc", id)] = doc(id, id)
	}
	data[uid("User", "ann")] = user("ann", groups...)
	return data
}

func TestAUserIn300GroupsFitsUnderTheLimitOfParents(t *testing.T) {
	s, data := startService(t, teamReads), inManyGroups()
	request := reads("ann", "299")
	whole := engine.Question{
		Request:  types.Request{Principal: request.Principal, Action: request.Action, Resource: request.Resource},
		Entities: []types.Entity{data[request.Principal], data[request.Resource]},
	}
	if err := must(s.Authorize(t.Context(), s.first, []engine.Question{whole}))(t)[0].Err; err == nil || !strings.Contains(err.Error(), "99 transitive parents") {
		t.Fatalf("the whole user got %v, want it refused", err)
	}
	wantDecision(t, engineOver(t, s.Upstream, s.first, data), request, true)
}

func TestBatchesKeepWithinTheLimits(t *testing.T) {
	var fiveTeams strings.Builder
	for i := range 30 {
		fmt.Fprintf(&fiveTeams, `permit(principal, action, resource == Doc::"%d") when { `, i)
		for team := range 5 {
			fmt.Fprintf(&fiveTeams, `principal in Group::"%d" && `, 5*i+team)
		}
		fiveTeams.WriteString("true };")
	}
	data := inManyGroups()
	for i := range 40 {
		id := strconv.Itoa(i)
		data[uid("User", id)] = user(id, uid("Group", "0"), uid("Group", id))
		long := doc("long"+id, id)
		long.Attributes = types.NewRecord(types.RecordMap{"team": uid("Group", id), "readers": types.NewSet(), "note": types.String(strings.Repeat(`"`, 100_000))})
		data[long.UID] = long
	}
	s := startService(t, teamReads)
	const noted = `permit(principal, action, resource) when { resource has note && resource.note != "" };`
	for name, c := range map[string]struct {
		policies        string
		count           int
		request         func(id string) engine.Request
		batches, single int
	}{
		"one principal":    {teamReads, 61, func(id string) engine.Request { return reads("ann", id) }, 2, 1},
		"one resource":     {teamReads, 40, func(id string) engine.Request { return reads(id, "0") }, 2, 0},
		"nothing shared":   {teamReads, 3, func(id string) engine.Request { return reads(id, id) }, 0, 3},
		"parents add up":   {fiveTeams.String(), 30, func(id string) engine.Request { return reads("ann", id) }, 2, 0},
		"the bytes add up": {noted, 4, func(id string) engine.Request { return reads("ann", "long"+id) }, 2, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s.hold(t, c.policies, "")
			b := must(s.Store.Read(t.Context()))(t)
			var requests []engine.Request
			for i := range c.count {
				requests = append(requests, c.request(strconv.Itoa(i)))
			}
			for i, outcome := range must(engineOver(t, s.Upstream, b, data).AuthorizeBatch(t.Context(), requests))(t) {
				if !outcome.Allow {
					t.Fatalf("request %d: %v", i, outcome.Err)
				}
			}
			if counts := s.tap.takeCounts(); counts["BatchIsAuthorized"] != c.batches || counts["IsAuthorized"] != c.single {
				t.Errorf("got the calls %v, want %d batches and %d single", counts, c.batches, c.single)
			}
		})
	}
}

func TestWhatOneCallerSuppliesStaysOutOfTheOthersQuestions(t *testing.T) {
	s := startService(t, teamReads+readersRead)
	member, reader := reads("bob", "plan"), reads("bob", "plan")
	member.Entities = []types.Entity{user("bob", uid("Group", "staff"))}
	reader.Attributes = map[types.EntityUID]types.Record{reader.Resource: types.NewRecord(types.RecordMap{"readers": types.NewSet(reader.Principal)})}
	requests := []engine.Request{member, reads("bob", "plan"), reader, reader, reads("ann", "plan")}
	for i, outcome := range must(engineOver(t, s.Upstream, s.first, staffData()).AuthorizeBatch(t.Context(), requests))(t) {
		if outcome.Err != nil || outcome.Allow != (i != 1) {
			t.Errorf("request %d: got allow=%t and %v", i, outcome.Allow, outcome.Err)
		}
	}
	if counts := s.tap.takeCounts(); !maps.Equal(counts, map[string]int{"IsAuthorized": 1, "BatchIsAuthorized": 2}) {
		t.Errorf("got the calls %v", counts)
	}
}

func TestABatchWithResultsMissingFails(t *testing.T) {
	s := startService(t, teamReads)
	s.tap.answer(200, `{"results":[{"decision":"ALLOW"}]}`)
	requests := []engine.Request{reads("ann", "plan"), reads("bob", "plan")}
	for _, outcome := range must(engineOver(t, s.Upstream, s.first, staffData()).AuthorizeBatch(t.Context(), requests))(t) {
		if outcome.Err == nil || !strings.Contains(outcome.Err.Error(), "1 results for 2 requests") {
			t.Errorf("got %+v", outcome)
		}
	}
}

func TestOnlyWhatChangedInTheStoreIsFetchedAgain(t *testing.T) {
	many := `@id("share") permit(principal == ?principal, action, resource);` + strings.Repeat(`permit(principal, action, resource) when { principal.level > 5 };`, 120)
	const links = `[{"template_id": "share", "link_id": "bob", "args": {"?principal": "User::\"bob\""}}]`
	s := startService(t, many)
	s.hold(t, many+blockedDont, links)
	b := must(s.Store.Read(t.Context()))(t)
	calls := s.tap.take()
	fetch := calls[slices.IndexFunc(calls, func(call tapped) bool { return call.operation == "BatchGetPolicy" })]
	if size := compiled(b).Len(); size != 122 || len(calls) != 6 || strings.Count(fetch.body, "policyId") != 1 {
		t.Errorf("got %d policies from %d calls, and fetched %s", size, len(calls), fetch.body)
	}
	result := must(engineOver(t, s.Upstream, b, staffData()).Authorize(t.Context(), reads("bob", "plan")))(t)
	if !slices.Equal(usualIDs(result.Reasons), []string{"bob"}) {
		t.Errorf("got %+v", result)
	}
}

func TestFollowHandsOnEachNewVersion(t *testing.T) {
	for name, poll := range map[string]string{"by polling": "20ms", "when hurried": "2m"} {
		t.Run(name, func(t *testing.T) {
			s := startService(t, teamReads, "poll: "+poll)
			s.hold(t, teamReads+blockedDont, "")
			ctx, stop := context.WithTimeout(t.Context(), patience)
			defer stop()
			var next *policy.Bundle
			if poll == "2m" {
				s.Store.ReadSoon()
			}
			s.Store.Follow(ctx, func(_ context.Context, b *policy.Bundle) error { next = b; stop(); return nil })
			if next == nil {
				t.Fatal("the change was not seen")
			}
			wantDecision(t, engineOver(t, s.Upstream, next, staffData()), reads("blocked", "plan"), false)
		})
	}
}

func TestDecisionsStopWhileTheStoreCannotBeFollowed(t *testing.T) {
	s := startService(t, teamReads)
	e := engineOver(t, s.Upstream, s.first, staffData())
	accept := func(context.Context, *policy.Bundle) error { return nil }
	recovers := func() {
		t.Helper()
		s.tap.set(nil)
		s.hold(t, teamReads, "")
		must(s.Store.Read(t.Context()))(t)
		wantDecision(t, e, reads("ann", "plan"), true)
	}

	s.hold(t, teamReads+`forbid(principal, action, resource) when { principal.undeclared };`, "")
	_ = s.Store.refresh(t.Context(), accept)
	wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerFailed, "undeclared")
	recovers()

	s.hold(t, teamReads+blockedDont, "")
	_ = s.Store.refresh(t.Context(), func(context.Context, *policy.Bundle) error { return errors.New("no such column") })
	wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerFailed, "no such column")
	recovers()

	s.hold(t, teamReads+readersRead, "")
	s.tap.set(func(w http.ResponseWriter, operation string) bool {
		if operation == "BatchGetPolicy" {
			fmt.Fprint(w, `{"results":[],"errors":[{"code":"POLICY_NOT_FOUND"}]}`)
		}
		return operation == "BatchGetPolicy"
	})
	if err := s.Store.refresh(t.Context(), accept); err == nil || !strings.Contains(err.Error(), "could not be fetched") {
		t.Fatalf("got %v", err)
	}
	wantDecision(t, e, reads("ann", "plan"), true)
	s.Store.lastRead.Store(&readOutcome{began: time.Now().Add(-time.Hour)})
	wantFailure(t, e, reads("ann", "plan"), engine.AuthorizerFailed, "has not been read for more than 5m")
	recovers()
}

func FuzzWithID(f *testing.F) {
	const rest = ` permit(principal, action, resource) when { "@id(\"x\")" != "" };`
	for _, annotations := range []string{"", `@id("own")`, "@id", `@a("b") @ id // note` + "\n" + `("own") @c`, `@ident("x")`} {
		f.Add(annotations + rest)
	}
	f.Fuzz(func(t *testing.T, text string) {
		named := withID("SP1", []byte(text))
		var single cedar.Policy
		if single.UnmarshalCedar([]byte(text)) != nil {
			return
		}
		want := single.Annotations()
		if err := single.UnmarshalCedar(named); err != nil {
			t.Fatalf("%q became %q: %v", text, named, err)
		}
		got := single.Annotations()
		if got["id"] != "SP1" {
			t.Errorf("%q has the id %q", named, got["id"])
		}
		delete(want, "id")
		if delete(got, "id"); !maps.Equal(got, want) {
			t.Errorf("%q became %q", text, named)
		}
	})
}
