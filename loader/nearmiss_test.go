package loader_test

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

const fleetSchema = `namespace Fleet {
entity Crew in [Crew];
entity Pilot in [Crew] { grounded?: Bool, hours?: Long, medical?: { lapsed?: Bool }, mentor?: Pilot } tags { lapsed?: Bool };
entity Plane;
action restricted;
action fly appliesTo { principal: Pilot, resource: Plane };
}`

var flyIt = engine.Request{
	Principal: types.NewEntityUID("Fleet::Pilot", "1"), Action: types.NewEntityUID("Fleet::Action", "fly"), Resource: types.NewEntityUID("Fleet::Plane", "1"),
}

func fleetUnless(condition string) *policy.Bundle {
	policies := "permit (principal, action, resource); forbid (principal, action, resource) when { " + condition + " };"
	return must(policy.Parse([]byte(fleetSchema), []byte(policies), nil))
}

const (
	pilot      = `{"uid": {"type": "Fleet::Pilot", "id": "1"}, `
	isGrounded = `principal has grounded && principal.grounded`
	inGrounded = `principal in Fleet::Crew::"grounded"`
	hasLapsed  = `principal.hasTag("x") && principal.getTag("x") has lapsed`
	crew       = `{"type": "Fleet::Crew", "id": "grounded"}`
)

// nearMiss is entities on which a forbid was meant to apply. One that says nothing is harmless.
type nearMiss struct{ entities, condition, says string }

var nearMisses = []nearMiss{
	{pilot + `"attrs": {"Grounded": true}, "parents": []}`, isGrounded, "`Grounded` is given"},
	{pilot + `"attrs": {"medical": {"LAPSED": true}}, "parents": []}`, `principal has medical.lapsed`, "`medical.lapsed`: it is absent, but `LAPSED`"},
	{pilot + `"attrs": {"Medical": {"lapsed": true}}, "parents": []}`, `principal has medical.lapsed`, "`Medical` is given"},
	{pilot + `"attrs": {}, "parents": [], "tags": {"x": {"Lapsed": true}}}`, hasLapsed, "`Lapsed` is given"},
	{`{"uid": {"type": "Pilot", "id": "1"}, "attrs": {"grounded": true}, "parents": []}`, isGrounded, `Pilot::"1" is given; write its type as`},
	{`{"uid": {"type": "fleet::pilot", "id": "1"}, "attrs": {}, "parents": [` + crew + `]}`, inGrounded, `fleet::pilot::"1" is given`},
	{pilot + `"attrs": {}, "parents": [{"type": "Crew", "id": "grounded"}]}`, inGrounded, "`Crew`; did you mean `Fleet::Crew`?"},
	{pilot + `"attrs": {}, "parents": [{"type": "Fleet::Crew", "id": "a"}]}, {"uid": {"type": "Crew", "id": "a"}, "attrs": {}, "parents": [` + crew + `]}`,
		inGrounded, `Crew::"a" is given`},
	{pilot + `"attrs": {"mentor": {"type": "Pilot", "id": "1"}}, "parents": []}`, `principal has mentor && principal.mentor == principal`, "expected Fleet::Pilot, got Pilot"},
	{pilot + `"attrs": {}, "parents": [], "Parents": [` + crew + `]}`, inGrounded, `under "Parents"`},
	{pilot + `"attrs": {}, "attributes": {"grounded": true}, "parents": []}`, isGrounded, `under "attributes"`},
	{pilot + `"attrs": {}, "parents": [], "tags": {}, "Tags": {"x": {"lapsed": true}}}`, hasLapsed, `under "Tags"`},

	{pilot + `"attrs": {"Hours": 1, "grounded_at": 1, "medical": {"Lapsed": true}}, "parents": [], "note": 1}`, isGrounded, ""},
	{pilot + `"attrs": {"Grounded": true, "grounded": false}, "parents": []}`, isGrounded, ""},
	{pilot + `"attrs": {"grounded": false}, "attributes": {"grounded": false, "hours": 1}, "parents": []}`, isGrounded, ""},
	{pilot + `"attrs": {}, "parents": []}, {"uid": {"type": "Pilot", "id": "1"}, "attrs": {"grounded": true}, "parents": []}`, isGrounded, ""},
}

// answering returns an HTTP source that gives the same answer to every call.
func answering(t *testing.T, s *policy.Schema, answer string) loader.Store {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) }))
	t.Cleanup(server.Close)
	return closing(t)(loader.OpenHTTP(loader.HTTPConfig{URL: server.URL}, s))
}

func wantCause(t *testing.T, how string, err error, says string) {
	t.Helper()
	if says == "" && err != nil || says != "" && (err == nil || !strings.Contains(err.Error(), says)) {
		t.Errorf("%s: got %v, want %q", how, err, says)
	}
}

func TestANearMissFailsTheRequestsThatReadIt(t *testing.T) {
	redis := testenv.StartRedis(t)
	for _, c := range nearMisses {
		b := fleetUnless(c.condition)
		for name, store := range map[string]loader.Store{
			"file":  closing(t)(loader.OpenFile(writeFile(t, "["+c.entities+"]"), b.Schema())),
			"whole": answering(t, b.Schema(), `{"entities": [`+c.entities+`]}`),
			"parts": answering(t, b.Schema(), `{"partial": true, "entities": [`+c.entities+`]}`),
		} {
			how := name + " of " + c.entities
			tryStrictly := func(l loader.SimpleEntityLoader) {
				e := must(engine.New(b, l, engine.Options{}))
				_, err := e.Authorize(t.Context(), flyIt)
				_, sliceErr := e.Slice(t.Context(), flyIt, engine.Minimal)
				_, partialErr := e.Partial(t.Context(), engine.Query{Request: flyIt, UnknownResource: true})
				overlaid := flyIt
				overlaid.Attributes = map[types.EntityUID]types.Record{flyIt.Principal: types.NewRecord(types.RecordMap{"hours": types.Long(1)})}
				for _, err := range []error{err, sliceErr, partialErr, must(e.AuthorizeBatch(t.Context(), []engine.Request{overlaid}))[0].Err} {
					wantCause(t, how, err, c.says)
				}
			}
			tryStrictly(store)
			if c.says != "" {
				tryStrictly(loader.Func(store.Load))
			}
			// A lenient engine fills each tier first, and must leave nothing there that hides the near miss.
			for range 2 {
				cached := must(cache.New(store, cache.Options{Redis: redis.URL, SourceID: how, Logger: slog.New(slog.DiscardHandler)}))
				result, err := must(engine.New(b, cached, engine.Options{WarnOnly: true})).Authorize(t.Context(), flyIt)
				if err != nil || !result.Allow || !strings.Contains(strings.Join(result.Warnings, "\n"), c.says) {
					t.Errorf("%s: a lenient engine gives %+v, %v", how, result, err)
				}
				tryStrictly(cached)
				_ = cached.Close()
			}
		}
	}
}

func TestANearMissFailsAList(t *testing.T) {
	query := engine.Query{Request: flyIt, UnknownPrincipal: true}
	for _, c := range nearMisses {
		b := fleetUnless(c.condition)
		file := closing(t)(loader.OpenFile(writeFile(t, "["+c.entities+"]"), b.Schema()))
		_, err := must(engine.New(b, file, engine.Options{})).List(t.Context(), query, engine.Page{})
		wantCause(t, c.entities, err, c.says)
		_, err = must(engine.New(b, file, engine.Options{WarnOnly: true})).List(t.Context(), query, engine.Page{})
		wantCause(t, c.entities, err, "")
	}
}

func TestAMisspeltKeyInPlaceOfTheRightOneIsNamed(t *testing.T) {
	b := fleetUnless(isGrounded)
	for entity, says := range map[string]string{
		pilot + `"attributes": {}, "parents": []}`:           "unknown key \"attributes\"; did you mean `attrs`?",
		pilot + `"note": 1, "attrs": {}, "Parents": []}`:     "unknown key \"Parents\"; did you mean `parents`?",
		pilot + `"attrs": {"Grounded": 0.5}, "parents": []}`: "`Grounded`",
	} {
		_, err := loader.OpenFile(writeFile(t, "["+entity+"]"), b.Schema())
		wantCause(t, "file", err, says)
		_, err = must(engine.New(b, answering(t, b.Schema(), `{"entities": [`+entity+`]}`), engine.Options{})).Authorize(t.Context(), flyIt)
		wantCause(t, "http", err, says)
	}
}

const flyIsRestricted = `{"uid": {"type": "Fleet::Action", "id": "fly"}, "attrs": {}, "parents": [{"type": "Fleet::Action", "id": "restricted"}]}`

func TestParsedEntitiesHideNoNearMiss(t *testing.T) {
	for _, c := range append(nearMisses, nearMiss{flyIsRestricted, "false", "only the file"}) {
		if c.says == "" {
			continue
		}
		b := fleetUnless(c.condition)
		memory, err := loader.ParseEntities("fleet", []byte("["+c.entities+"]"), b.Schema())
		_, requestErr := must(engine.New(b, memory, engine.Options{})).Authorize(t.Context(), flyIt)
		wantCause(t, c.entities, errors.Join(err, requestErr), c.says)
	}
}

func TestAGroupThatOnlyTheFileGivesFailsItsAction(t *testing.T) {
	b := fleetUnless(`action in Fleet::Action::"restricted"`)
	for _, entities := range []string{flyIsRestricted, strings.ReplaceAll(flyIsRestricted, "Fleet::", "")} {
		path := writeFile(t, "["+entities+"]")
		file := closing(t)(loader.OpenFile(path, b.Schema()))
		cached := must(cache.New(file, cache.Options{}))
		defer cached.Close()
		for _, l := range []loader.SimpleEntityLoader{file, cached} {
			e := must(engine.New(b, l, engine.Options{}))
			_, err := e.Authorize(t.Context(), flyIt)
			_, sliceErr := e.Slice(t.Context(), flyIt, engine.Minimal)
			_, listErr := e.List(t.Context(), engine.Query{Request: flyIt, UnknownResource: true}, engine.Page{})
			for _, err := range []error{err, sliceErr, listErr, must(e.AuthorizeBatch(t.Context(), []engine.Request{flyIt}))[0].Err} {
				wantCause(t, entities, err, `only the file makes it a member of Fleet::Action::"restricted"`)
			}
		}
		_, err := must(engine.New(b, file, engine.Options{WarnOnly: true})).Authorize(t.Context(), flyIt)
		wantCause(t, "lenient", err, "")
		e := must(engine.New(b, cached, engine.Options{}))
		if err := os.WriteFile(path, []byte("[]"), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err = e.Authorize(t.Context(), flyIt)
		wantCause(t, "mended", err, "")
	}
}
