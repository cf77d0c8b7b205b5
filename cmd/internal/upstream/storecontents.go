package upstream

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/lex"
)

// contents is what one read of a policy store found.
type contents struct {
	schema     string
	statements map[string]statement // policies and templates, by the store's id
	links      []bundle.Link
}

type statement struct {
	text    string
	updated time.Time
}

// reuse copies a statement from the last read if its date is the same, since the quotas for fetching are low.
func (c *contents) reuse(last *contents, id string, updated *time.Time) bool {
	held, found := last.statements[id]
	if found = found && updated != nil && held.updated.Equal(*updated); found {
		c.statements[id] = held
	}
	return found
}

func (c *contents) compile(previous *bundle.Bundle) (*bundle.Bundle, error) {
	sources := bundle.Inputs{Schema: bundle.File{Name: "the store's schema", Data: []byte(cmp.Or(c.schema, "{}"))}}
	for _, id := range slices.Sorted(maps.Keys(c.statements)) {
		sources.Policies = append(sources.Policies, bundle.File{Name: "the store's policies", Data: withID(id, []byte(c.statements[id].text))})
	}
	if c.links != nil {
		links, err := json.Marshal(c.links)
		if err != nil {
			return nil, err
		}
		sources.Links = []bundle.File{{Name: "the store's links", Data: links}}
	}
	return bundle.Compile(sources, previous)
}

// withID gives a statement the id that the service reports it by, in place of any @id of its own.
func withID(id string, text []byte) []byte {
	quoted := strings.TrimPrefix(types.NewEntityUID("T", types.String(id)).String(), "T::")
	tokens := slices.Collect(lex.Tokens(text))
	tokenIs := func(i int, word string) bool { return i < len(tokens) && string(tokens[i].In(text)) == word }
	for i := range tokens {
		if tokenIs(i, "@") && tokenIs(i+1, "id") {
			last := i + 1
			if tokenIs(i+2, "(") && tokenIs(i+4, ")") {
				last = i + 4
			}
			text = slices.Concat(text[:tokens[i].Start], text[tokens[last].End:])
			break
		}
	}
	return fmt.Appendf(nil, "@id(%s) %s", quoted, text)
}
