package sqldraft_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

// mapping is an `entities` block, decoded only as far as its attributes and parents.
type mapping map[types.EntityType]*struct {
	Attrs   map[types.String]any `yaml:"attrs,omitempty"`
	Parents []map[string]any     `yaml:"parents,omitempty"`
	Rows    map[string]any       `yaml:",inline"`
}

func decodeMapping(t *testing.T, text string) mapping {
	t.Helper()
	m := mapping{}
	if err := yaml.Unmarshal([]byte(text), &m); err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return m
}

// load reads every entity that a mapping has.
func (m mapping) load(t *testing.T, db *testenv.Database, s *policy.Schema) types.EntityMap {
	t.Helper()
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	text, err := yaml.Marshal(m)
	must(err)
	parsed, err := sqlsource.ParseMapping(text)
	must(err)
	store, err := sqlsource.Open(t.Context(), sqlsource.Config{Kind: db.Kind, DSN: db.DSN, Entities: parsed}, s)
	must(err)
	defer store.Close()
	var uids []types.EntityUID
	for name := range m {
		ids, err := store.List(t.Context(), name, nil, 100)
		must(err)
		for _, id := range ids {
			uids = append(uids, types.NewEntityUID(name, id))
		}
	}
	entities, err := store.Load(t.Context(), uids)
	must(err)
	byUID := types.EntityMap{}
	for _, entity := range entities {
		byUID[entity.UID] = entity
	}
	return byUID
}

// read gives one attribute, or the parents of one type, of each entity of a type.
func read(entities types.EntityMap, name types.EntityType, part string) types.Record {
	values := types.RecordMap{}
	for uid, entity := range entities {
		if uid.Type != name {
			continue
		}
		var found []types.Value
		if value, has := entity.Attributes.Get(types.String(part)); has {
			found = append(found, value)
		}
		for parent := range entity.Parents.All() {
			if "in "+string(parent.Type) == part {
				found = append(found, parent)
			}
		}
		values[uid.ID] = types.NewSet(found...)
	}
	return types.NewRecord(values)
}

// judge sorts the attributes and types of parent by whether the draft reads what the expected mapping reads from the sample rows.
func judge(t *testing.T, db *testenv.Database, s *policy.Schema, expected, draft mapping) (right, wrong, unresolved []string) {
	drafted := map[types.EntityType]map[string]bool{}
	for name, want := range expected {
		got, has := draft[name]
		drafted[name] = map[string]bool{}
		for attr := range want.Attrs {
			drafted[name][string(attr)] = has && got.Attrs[attr] != nil
		}
		for _, parent := range want.Parents {
			drafted[name]["in "+parent["type"].(string)] = has && got.Parents != nil //nolint:errcheck // The test data has names there.
		}
		// Load reads whole entities, so the expected mapping fills the gaps.
		if !has {
			draft[name] = want
			continue
		}
		attrs := map[types.String]any{}
		maps.Copy(attrs, want.Attrs)
		maps.Copy(attrs, got.Attrs)
		if got.Attrs = attrs; got.Parents == nil {
			got.Parents = want.Parents
		}
	}
	wanted, loaded := expected.load(t, db, s), draft.load(t, db, s)
	for name, parts := range drafted {
		for part, isDrafted := range parts {
			want, got, label := read(wanted, name, part), read(loaded, name, part), string(name)+" "+part
			switch {
			case !strings.Contains(strings.ReplaceAll(want.String(), "[]", ""), "["):
				t.Errorf("%s: no sample row has a value", label)
			case !isDrafted:
				unresolved = append(unresolved, label)
			case got.Equal(want):
				right = append(right, label)
			default:
				wrong = append(wrong, label+" reads "+got.String()+", not "+want.String())
			}
		}
	}
	slices.Sort(unresolved)
	return right, wrong, unresolved
}

func TestDraftsReadWhatTheApplicationMeans(t *testing.T) {
	for _, name := range []string{"rails", "django", "prisma", "supabase", "laravel"} {
		file := func(base string) string {
			text, err := os.ReadFile(filepath.Join("testdata", name, base))
			if err != nil {
				t.Fatal(err)
			}
			return string(text)
		}
		s, err := policy.ParseSchema(name, []byte(file("app.cedarschema")))
		if err != nil {
			t.Fatal(err)
		}
		for _, kind := range testenv.DatabaseKinds {
			if name == "supabase" && kind != "postgres" {
				continue
			}
			t.Run(name+"/"+kind, func(t *testing.T) {
				db := databases.New(t, kind)
				db.Exec(t, translate(kind, file("tables.sql")))
				draft := draftOf(t, db, file("app.cedarschema"))
				right, wrong, unresolved := judge(t, db, s, decodeMapping(t, translate(kind, file("mapping.yaml"))), decodeMapping(t, draft))
				all := len(right) + len(wrong) + len(unresolved)
				t.Logf("%d of %d right, %d wrong, unresolved: %q", len(right), all, len(wrong), unresolved)
				if len(wrong) > 0 || len(right)*100 < all*85 {
					t.Errorf("want 85%% right and none wrong, even with a mark:\n%s\n%s", strings.Join(wrong, "\n"), draft)
				}
			})
		}
	}
}
