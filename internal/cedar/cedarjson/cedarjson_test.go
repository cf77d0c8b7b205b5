package cedarjson_test

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func read(text []byte, t *schema.Type) (types.Value, error) {
	node, err := jsontree.Parse(text)
	if err != nil {
		return nil, err
	}
	return cedarjson.Value(node, t)
}

func attrs(name types.EntityType) *schema.Type { return gen.Schema().Entity(name).Attrs }

func TestUIDForms(t *testing.T) {
	want := types.NewEntityUID("App::User", "o'é \"x\"")
	for text, valid := range map[string]bool{
		`"App::User::\"o\\'\\u{e9} \\\"x\\\"\""`:                 true,
		`{"type": "App::User", "id": "o'é \"x\""}`:               true,
		`{"__entity": {"type": "App::User", "id": "o'é \"x\""}}`: true,
		`"alice"`:                       false,
		`"User::alice"`:                 false,
		`"::\"a\""`:                     false,
		`"User::\""`:                    false,
		`"User::\"a\" || User::\"b\""`:  false,
		`"a b::\"a\""`:                  false,
		`{"type": "User", "id": 1}`:     false,
		`{"type": "User::", "id": "a"}`: false,
		`{"type": "", "id": ""}`:        false,
		`null`:                          false,
	} {
		node, err := jsontree.Parse([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := cedarjson.UID(node); (err == nil) != valid || valid && got != want {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

func TestTheTypeUnlocksImplicitForms(t *testing.T) {
	const text = `{"network": "10.0.0.0/8", "budget": {"fn": "decimal", "arg": "1.5"}, "admins": [{"type": "User", "id": "a"}], "n": 9007199254740993}`
	for declared, want := range map[*schema.Type]string{
		attrs("Org"): `{"admins":[User::"a"], "budget":decimal("1.5"), "n":9007199254740993, "network":ip("10.0.0.0/8")}`,
		nil:          `{"admins":[{"id":"a", "type":"User"}], "budget":{"arg":"1.5", "fn":"decimal"}, "n":9007199254740993, "network":"10.0.0.0/8"}`,
	} {
		if got, err := read([]byte(text), declared); err != nil || got.String() != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestWhatIsNoCedarValue(t *testing.T) {
	for text, want := range map[string]string{
		`{"level": 1.0}`:                                   "attribute `level`: Cedar's numbers",
		`{"level": 9223372036854775808}`:                   "64 bits",
		`{"origin": {"zip": null}}`:                        "attribute `origin.zip`: null",
		`{"labels": [null]}`:                               "a member of the set",
		`{"price": "+1.0"}`:                                "not a valid decimal",
		`{"expires": "2024-02-30"}`:                        "not a valid datetime",
		`{"owner": {"type": "User", "id": 1}}`:             "both as strings",
		`{"x": {"__extn": {"fn": "unknown", "arg": "u"}}}`: "partial",
		`{"x": {"__extn": {"fn": "uuid", "arg": "u"}}}`:    "not one of",
		`{"x": {"__extn": 1}}`:                             `needs "fn"`,
		`{"x": {"__entity": {}, "y": 1}}`:                  "reserved",
		`{"expires": {"fn": "offset", "args": ["2024-01-01", "9223372036854775807ms"]}}`: "in range",
	} {
		if _, err := read([]byte(text), attrs("Document")); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func checkRoundTrip(t *testing.T, value types.Value) {
	t.Helper()
	text := cedarjson.AppendValue(nil, value)
	if got, err := read(text, nil); err != nil || !got.Equal(value) || !bytes.Equal(cedarjson.AppendValue(nil, got), text) {
		t.Errorf("%s reads back as %v, %v", text, got, err)
	}
}

func TestWrittenValuesNeedNoSchema(t *testing.T) {
	for seed := range uint64(10) {
		for _, entity := range gen.NewEntities(seed, gen.Options{Mismatches: true}) {
			checkRoundTrip(t, entity.Attributes)
		}
	}
	for _, millis := range []int64{math.MinInt64, math.MinInt64 + 1, -1, 0, 253402300800000, math.MaxInt64} {
		checkRoundTrip(t, types.NewDatetimeFromMillis(millis))
		checkRoundTrip(t, types.NewDurationFromMillis(millis))
	}
}

func TestEntityBytesArePinned(t *testing.T) {
	got := cedarjson.AppendEntity(nil, types.Entity{
		UID:        types.NewEntityUID("User", "a"),
		Attributes: types.NewRecord(types.RecordMap{"s": types.NewSet(types.Long(2), types.Long(1)), "d": types.NewDurationFromMillis(1)}),
		Parents:    types.NewEntityUIDSet(types.NewEntityUID("G", "b"), types.NewEntityUID("G", "a")),
		Tags:       types.NewRecord(types.RecordMap{"t": types.NewEntityUID("G", "a")}),
	})
	const want = `{"uid":{"type":"User","id":"a"},"attrs":{"d":{"__extn":{"fn":"duration","arg":"1ms"}},"s":[1,2]},` +
		`"parents":[{"type":"G","id":"a"},{"type":"G","id":"b"}],"tags":{"t":{"__entity":{"type":"G","id":"a"}}}}`
	if string(got) != want {
		t.Errorf("got %s", got)
	}
}

func FuzzValue(f *testing.F) {
	f.Add([]byte(`{"network": "::1/64", "budget": "-0.5", "admins": [{"type": "User", "id": "a"}], "x": {"__extn": {"fn": "duration", "arg": "-1d2ms"}}}`))
	f.Add([]byte(`{"x": {"__extn": {"fn": "offset", "args": ["2024-01-01T00:00:00.001+0530", "1h"]}}, "y": [true, -1, "é"]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		// The explicit form of a value is up to five levels deeper than the implicit one.
		if node, err := jsontree.ParseDepth(text, jsontree.MaxDepth-5); err == nil {
			if value, err := cedarjson.Value(node, attrs("Org")); err == nil {
				checkRoundTrip(t, value)
			}
		}
	})
}

func FuzzParseUID(f *testing.F) {
	f.Add(`App::User::"a\"\u{e9}"`)
	f.Add("A::\"\xe9\"")
	f.Fuzz(func(t *testing.T, text string) {
		if uid, err := cedarjson.ParseUID(text); err == nil {
			if again, err := cedarjson.ParseUID(uid.String()); err != nil || again != uid {
				t.Errorf("%s reads back as %s, %v", uid, again, err)
			}
		}
	})
}
