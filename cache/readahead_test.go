package cache

import (
	"fmt"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
)

func TestEachRequestOfABatchGetsWhatWasReadAheadForIt(t *testing.T) {
	from := &store{}
	for _, id := range []string{"x", "y"} {
		from.set(user(id), types.RecordMap{"boss": user("boss of " + id)})
		from.setLevel("boss of "+id, 1)
	}
	calls, r := from.hold(t), newRig(t, from, Options{Concurrency: 1, MaxBytes: 1})
	r.begin(t.Context(), level("first"))
	first := receive(t, calls)
	outcomes := map[string]<-chan outcome{}
	for _, id := range []string{"x", "y"} {
		need := bossLevel()
		need.UID = user(id)
		outcomes[id] = r.begin(t.Context(), need)
	}
	r.awaitWaiters(3)
	first.release <- nil
	receive(t, calls).release <- nil
	for id, pending := range outcomes {
		var got []types.String
		for _, entity := range receive(t, pending).found {
			got = append(got, entity.UID.ID)
		}
		if want := []types.String{types.String(id), types.String("boss of " + id)}; fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
