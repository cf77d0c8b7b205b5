package ledger

import (
	"reflect"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
)

func TestParseEvent(t *testing.T) {
	const text = `{"uids": ["User::\"a\"", {"type": "User", "id": "b"}, {"__entity": {"type": "User", "id": "c"}}], "types": ["App::Group"]}`
	want := Event{UIDs: []types.EntityUID{user("a"), user("b"), user("c")}, Types: []types.EntityType{"App::Group"}}
	if got, err := ParseEvent([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for text, message := range map[string]string{
		`{}`:                      "names nothing",
		`{"all": false}`:          "names nothing",
		`{"all": "yes"}`:          "true or false",
		`{"uid": []}`:             "uids",
		`{"uids": "User"}`:        "expected an array",
		`{"uids": ["User::a"]}`:   "uids[0]",
		`{"types": ["A", "B c"]}`: "types[1]",
		`[]`:                      "object",
	} {
		if _, err := ParseEvent([]byte(text)); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("%s: got %v, want %q", text, err, message)
		}
	}
}

func FuzzParseEvent(f *testing.F) {
	for _, seed := range []string{`{"all":true}`, `{"uids":[]}`, `{"types":["A"]}`, `{"types":["A::B"],"uids":["A::\"\\n\"",{"type":"A","id":"é"}]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		event, err := ParseEvent(data)
		if err != nil {
			return
		}
		if event.All {
			event = Event{All: true}
		}
		if again, err := ParseEvent(event.JSON()); err != nil || !reflect.DeepEqual(again, event) {
			t.Fatalf("%+v came back as %+v, %v", event, again, err)
		}
	})
}
