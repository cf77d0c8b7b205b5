package engine_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
)

func TestListPagesWithBoundedWork(t *testing.T) {
	e, o := newOffice(permitWhen(`resource.public`), engine.Options{})
	var want, got []types.EntityUID
	for i := range 10_500 {
		doc, public := uid(fmt.Sprintf("Doc:%05d", i)), i < 3 || i == 10_400
		o.store[doc] = types.Entity{UID: doc, Attributes: types.NewRecord(types.RecordMap{"public": types.Boolean(public)})}
		if public {
			want = append(want, doc)
		}
	}
	query := engine.Query{Request: annViewsDoc(), UnknownResource: true}
	_, err := e.List(t.Context(), query, engine.Page{})
	wantError(t, err, engine.Unanswerable, "no source can list")

	e = must(engine.New(e.Bundle(), o.store, engine.Options{}))
	short := false
	for page := (engine.Page{Limit: 2}); ; {
		list := must(e.List(t.Context(), query, page))
		if got, page.Cursor = append(got, list.UIDs...), list.Cursor; page.Cursor == "" {
			break
		}
		short = short || len(list.UIDs) < 2
	}
	if !slices.Equal(got, append(want, uid("Doc:d"))) || !short {
		t.Errorf("got %v; a page was cut short: %v", got, short)
	}
	_, err = e.List(t.Context(), query, engine.Page{Cursor: "other"})
	wantError(t, err, engine.BadRequest, "cursor")
	_, err = e.Filter(t.Context(), query, engine.FilterOptions{})
	wantError(t, err, engine.Unanswerable, "not in an SQL source")
	_, err = e.Filter(t.Context(), query, engine.FilterOptions{Alias: "a b"})
	wantError(t, err, engine.BadRequest, "alias")
}

func TestListPrincipalsActionsAndEnumeratedIDs(t *testing.T) {
	e, o := newOffice(`permit (principal in Group::"all", action == Action::"view", resource);`, engine.Options{})
	e = must(engine.New(e.Bundle(), o.store, engine.Options{}))
	principals, actions, modes := engine.Query{Request: annViewsDoc(), UnknownPrincipal: true}, engine.Query{Request: annViewsDoc()}, engine.Query{Request: annViewsDoc(), UnknownResource: true}
	actions.Action, actions.Context = types.EntityUID{}, types.NewRecord(types.RecordMap{"mfa": types.True})
	modes.Resource = uid("Mode:")
	for want, query := range map[string]engine.Query{`[User::"ann"]`: principals, `[Action::"view"]`: actions, `[Mode::"draft" Mode::"final"]`: modes} {
		if got := fmt.Sprint(must(e.List(t.Context(), query, engine.Page{})).UIDs); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestListFailsOnBadDataThatNoResidualReads(t *testing.T) {
	e, o := newOffice(permitWhen(`true`)+permitWhen(`resource.public && principal.level > 5`), engine.Options{})
	o.set(uid("Doc:d"), "public", nil)
	e = must(engine.New(e.Bundle(), o.store, engine.Options{}))
	_, failure := e.Authorize(t.Context(), annViewsDoc())
	list, err := e.List(t.Context(), engine.Query{Request: annViewsDoc(), UnknownResource: true}, engine.Page{})
	if failure == nil || err == nil || err.Error() != failure.Error() {
		t.Errorf("the list gives %v and %v, where authorize gives %v", list.UIDs, err, failure)
	}
}
