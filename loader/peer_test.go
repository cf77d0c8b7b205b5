package loader_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/loader"
)

// message is the protocol as docs/plugins.md gives it, read with another JSON library than the one that writes it.
type message struct {
	ID          json.RawMessage
	Traceparent string
	UIDs        []types.EntityUID
	Needs       []struct {
		Attrs, Tags names
		Probes      map[types.String]types.Set
		Parents     bool
	}
	List *struct {
		Type  types.EntityType
		After *types.String
		Limit int
	}
}

type names struct {
	all  bool
	some []types.String
}

func (n *names) UnmarshalJSON(data []byte) error {
	if n.all = string(data) == "true"; n.all {
		return nil
	}
	return json.Unmarshal(data, &n.some)
}

func readMessage(data []byte) (m message) {
	if err := json.Unmarshal(data, &m); err != nil {
		panic(err)
	}
	return m
}

func (m message) needs() []loader.Need {
	needs := make([]loader.Need, len(m.UIDs))
	for i, need := range m.Needs {
		needs[i] = loader.Need{
			UID: m.UIDs[i], Attrs: need.Attrs.some, AllAttrs: need.Attrs.all, Tags: need.Tags.some, AllTags: need.Tags.all,
			Parents: need.Parents, Probes: map[types.String][]types.Value{},
		}
		for name, probes := range need.Probes {
			needs[i].Probes[name] = probes.Slice()
		}
	}
	return needs
}

// answer is what a remote loader over the data sends.
func (m message) answer(data loader.Memory, partial bool) []byte {
	ctx := context.Background()
	if m.List != nil {
		ids := append([]types.String{}, must(data.List(ctx, m.List.Type, m.List.After, m.List.Limit))...)
		return must(json.Marshal(map[string]any{"id": m.ID, "ids": ids}))
	}
	entities := must(data.Load(ctx, m.UIDs))
	if partial {
		entities = must(miserly{data}.LoadParts(ctx, m.needs()))
	}
	encoded := []json.RawMessage{}
	for _, entity := range entities {
		encoded = append(encoded, cedarjson.AppendEntity(nil, entity))
	}
	return must(json.Marshal(map[string]any{"id": m.ID, "entities": encoded, "partial": partial}))
}

// miserly gives the least that each need allows.
type miserly struct{ loader.Memory }

func (m miserly) LoadParts(ctx context.Context, needs []loader.Need) (entities []types.Entity, _ error) {
	for _, need := range needs {
		whole, exists := m.Memory[need.UID]
		if !exists {
			continue
		}
		part := types.Entity{
			UID:        need.UID,
			Attributes: keep(whole.Attributes, need.AllAttrs, need.Attrs, need.Probes),
			Tags:       keep(whole.Tags, need.AllTags, need.Tags, nil),
		}
		if need.Parents {
			part.Parents = whole.Parents
		}
		entities = append(entities, part)
	}
	return entities, ctx.Err()
}

func keep(record types.Record, all bool, wanted []types.String, probes map[types.String][]types.Value) types.Record {
	kept := types.RecordMap{}
	for name, value := range record.All() {
		members, probed := probes[name]
		if set, isSet := value.(types.Set); isSet && probed {
			value = types.NewSet(slices.DeleteFunc(slices.Clone(members), func(member types.Value) bool { return !set.Contains(member) })...)
		}
		if all || slices.Contains(wanted, name) {
			kept[name] = value
		}
	}
	return types.NewRecord(kept)
}

func serving(data loader.Memory, partial bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			_, _ = w.Write(readMessage(body).answer(data, partial))
		}
	}
}

// openHTTP starts a server, and opens a loader on it. The configured URL is appended to the server's.
func openHTTP(t *testing.T, config loader.HTTPConfig, handler http.HandlerFunc) loader.Store {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	config.URL = server.URL + config.URL
	return closing(t)(loader.OpenHTTP(config, testSchema))
}
