package engine_test

import (
	"fmt"
	"testing"

	"github.com/shingle-authz/shingle/engine"
)

func TestAnExplainedSliceNamesTheSetsThatItCut(t *testing.T) {
	for condition, want := range map[string]string{
		`resource.readers.contains(principal)`:                                    `[{Doc::"d" false [readers] []}]`,
		`resource.readers.containsAll([principal, User::"z", User::"y"])`:         `[{Doc::"d" false [readers] [User::"y" User::"z"]}]`,
		`resource has readers`:                                                    `[{Doc::"d" false [readers] []}]`,
		`resource.readers.contains(User::"z") || resource.readers == [principal]`: `[]`,
		`!resource.public && resource.readers.contains(User::"z")`:                `[]`,
	} {
		e, _ := newOffice(permitWhen(condition), engine.Options{})
		request := annViewsDoc()
		if sets := must(e.Slice(t.Context(), request, engine.Minimal)).CutSets; sets != nil {
			t.Errorf("%s: got %v without asking", condition, sets)
		}
		request.Explain = true
		if got := fmt.Sprint(must(e.Slice(t.Context(), request, engine.Minimal)).CutSets); got != want {
			t.Errorf("%s: got %s, want %s", condition, got, want)
		}
	}
}
