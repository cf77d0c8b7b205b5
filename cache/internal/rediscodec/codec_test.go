package rediscodec

import (
	"encoding/hex"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

var stamp = ledger.SharedStamp{Stream: 9, Seq: 300, Stored: 1000, Began: 2000}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func samples() []*facts.Entity {
	a, b := types.NewEntityUID("User", "a"), types.NewEntityUID("Group", "é")
	return []*facts.Entity{
		{UID: a, TypeHash: 1, Known: facts.WholeEntity},
		{
			UID: b, TypeHash: 2, Exists: true, Known: facts.WholeEntity, Parents: []types.EntityUID{b, a},
			Attrs: types.NewRecord(types.RecordMap{
				"b": types.True, "d": must(types.ParseDecimal("-922337203685477.5808")), "i": must(types.ParseIPAddr("10.0.0.1/8")),
				"l": types.Long(math.MinInt64), "r": types.NewRecord(types.RecordMap{"f": types.False, "u": a}), "s": types.String("x\x00"),
				"t": types.NewDatetimeFromMillis(-1), "v": must(types.ParseIPAddr("::1")), "w": types.NewDurationFromMillis(5),
			}),
			Tags: types.NewRecord(types.RecordMap{"": types.NewSet()}),
		},
		{
			UID: a, TypeHash: 3, Exists: true, Attrs: types.NewRecord(types.RecordMap{"s": types.NewSet(a)}),
			Known: &facts.Parts{
				Parents: true, Tags: []facts.Field{{Name: "t", Parts: facts.WholeValue}},
				Fields: []facts.Field{{Name: "s", Parts: &facts.Parts{Members: []types.Value{a, b}, AnyMember: true}}},
			},
			Faults: []facts.Fault{{Section: facts.InAttrs, Path: []types.String{"s"}, Cause: "why", Mismatch: true}},
		},
		{UID: a, TypeHash: 4, Exists: true, Known: &facts.Parts{All: true, AllTags: facts.Presence}},
	}
}

func value(entities ...*facts.Entity) string {
	var items []Item
	for _, entity := range entities {
		items = append(items, must(Pack(entity, stamp, nil)))
	}
	return string(Join("key", items))
}

func TestEntitiesComeBackAsTheyWere(t *testing.T) {
	entities := samples()
	heads := must(Split("key", value(entities...)))
	for i, want := range entities {
		if got, err := heads[i].Unpack(); err != nil || !reflect.DeepEqual(got, want) || heads[i].Stamp != stamp {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
	}
}

func TestAnExpiryComesBackAndHidesTheEntityFromEarlierReaders(t *testing.T) {
	expiry := Expiry{Margin: 5, Wall: 3000}
	for _, want := range samples() {
		item := must(Pack(want, stamp, &expiry))
		head := must(Split("key", string(Join("key", []Item{item}))))[0]
		if got, err := head.Unpack(); err != nil || !reflect.DeepEqual(got, want) || *head.Expiry != expiry {
			t.Errorf("got %+v, %+v, %v\nwant %+v", got, head.Expiry, err, want)
		}
		// A reader that knows no expiries takes what follows the stamp for the entity.
		before, after, _ := strings.Cut(string(item), "\x03\x0a\xf0\x2e")
		if head.rest.data = string(item[len(before):]); before+after != string(must(Pack(want, stamp, nil))) {
			t.Errorf("the layout has changed: %x", item)
		}
		if _, err := head.Unpack(); err == nil {
			t.Errorf("%x reads as an entity without an expiry", item)
		}
	}
}

// A change that fails this test needs a new Version.
func TestTheFormatIsPinned(t *testing.T) {
	const golden = "01b73ca0ad1704557365720161010000000000000009ac02d00fa01f0091010547726f757002c3a9020000000000000009ac02d00fa01f01" +
		"09016201016408152d3932323333373230333638353437372e353830380169070a31302e302e302e312f38016c02ffffffffffffffffff01" +
		"017206020166000175040455736572016101730302780001740901017607073a3a312f31323801770a0a01000500020547726f757002c3a9" +
		"04557365720161004b04557365720161030000000000000009ac02d00fa01f025401017322020404557365720161040547726f757002c3a9" +
		"010174010101730501040455736572016100000101037768790101731c04557365720161040000000000000009ac02d00fa01f0209000000" +
		"00"
	if got := hex.EncodeToString([]byte(value(samples()...))); got != golden {
		t.Errorf("the value is %s", got)
	}
	const key = "shingle:a%3Ab:v1:2d711642b726b044:ff:App%3A%3AUser:%7Bo%27%C3%A9%7D+%2A"
	if got := NewPrefix("a:b", "x").Key(255, types.NewEntityUID("App::User", "{o'é} *")); got != key {
		t.Errorf("the key is %s", got)
	}
}

func TestKeysDoNotCollide(t *testing.T) {
	texts := []string{"", "a", "A", ":", "a:", ":a", "%3A", " ", "+", "\xff", "\xfe", strings.Repeat("a", 999), strings.Repeat("a", 1000)}
	seen := map[string]bool{}
	for _, namespace := range texts {
		for _, name := range texts {
			for _, id := range texts {
				key := NewPrefix(namespace, "").Key(1, types.NewEntityUID(types.EntityType(name), types.String(id)))
				if seen[key] || len(key) > len(namespace)*3+300 {
					t.Fatalf("%q %q %q: %s", namespace, name, id, key)
				}
				seen[key] = true
			}
		}
	}
}

func TestAnyDamageIsNoticed(t *testing.T) {
	good := value(samples()...)
	for i := range good {
		flipped := []byte(good)
		flipped[i] ^= 2
		for _, bad := range []string{good[:i], string(flipped)} {
			if _, err := Split("key", bad); err == nil {
				t.Fatalf("damage at byte %d passed", i)
			}
		}
	}
	if _, err := Split("another key", good); err == nil {
		t.Error("a value passed under another key")
	}
}

// FuzzUnpack gives each input a good checksum, so that it gets as far as the reader.
func FuzzUnpack(f *testing.F) {
	for _, entity := range samples() {
		f.Add(string(must(Pack(entity, stamp, nil))))
	}
	f.Fuzz(func(t *testing.T, item string) {
		heads, err := Split("key", string(Join("key", []Item{Item(item)})))
		if err != nil {
			return
		}
		entity, err := heads[0].Unpack()
		if err != nil {
			return
		}
		again, err := must(Split("key", value(entity)))[0].Unpack()
		if err != nil || again.UID != entity.UID || again.Attrs.Len() != entity.Attrs.Len() || !again.Answers(entity.Known) {
			t.Fatalf("%+v came back as %+v, %v", entity, again, err)
		}
	})
}
