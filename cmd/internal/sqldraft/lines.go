package sqldraft

import (
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

const mostSuggestions = 3

// checked adds the CHECK comment to a line, if it needs one.
func (d *drafter) checked(line string, checks ...string) string {
	if len(checks) == 0 {
		return line
	}
	d.guessed++
	return line + " # CHECK: " + strings.Join(checks, "; ")
}

// unresolvedLines writes the UNRESOLVED comment, and beneath it the lines that may be meant.
func (d *drafter) unresolvedLines(key, why string, suggestions ...string) []string {
	d.unresolved++
	return append([]string{"# UNRESOLVED " + key + ": " + why}, prefixed("# ", suggestions)...)
}

func prefixed(prefix string, lines []string) []string {
	var result []string
	for _, line := range lines {
		result = append(result, prefix+line)
	}
	return result
}

func block(key string, lines []string) []string {
	return append([]string{key + ":"}, prefixed("  ", lines)...)
}

// bestOf returns the candidates of the highest rank.
func bestOf(places []place) []place {
	for _, wanted := range []rank{named, likely} {
		if best := filter(places, func(p place) bool { return p.rank == wanted }); len(best) > 0 {
			return best
		}
	}
	return places
}

// choose returns the best candidates, and why they are only suggestions. That is "" if there is one, and it is beyond doubt.
func choose(places []place, otherwise string) (best []place, why string) {
	switch best = bestOf(places); {
	case len(best) == 0:
		return nil, otherwise
	case len(best) == 1:
		return best, strings.Join(best[0].doubts, "; ")
	}
	return best[:min(len(best), mostSuggestions)], "it could be in more than one place"
}

// placeLines writes the place of an attribute, or of the tags.
func (d *drafter) placeLines(key string, places []place, otherwise string) []string {
	best, why := choose(places, otherwise)
	var lines []string
	for _, p := range best {
		lines = append(lines, key+": "+p.String())
	}
	if why != "" {
		return d.unresolvedLines(key, why, lines...)
	}
	return []string{d.checked(lines[0], best[0].checks...)}
}

func (d *drafter) entityLines(e *entityTable) []string {
	key := yamlText(e.entity.Name)
	if e.table == nil {
		e = d.withSuggestedTable(*e)
	}
	if e.table == nil {
		return d.unresolvedLines(key, "no one table with a key has its name or its attributes")
	}
	existing := d.existingRows(e.table, e)
	guessed, unresolved := d.guessed, d.unresolved
	lines := []string{d.checked("table: "+tableText(e.table), e.checks...), "id: " + columnsText(e.id...)}
	if len(e.id) > 1 {
		lines[1] = d.checked(lines[1], "an id is these columns joined by /")
	}
	if keys := existing.keys(); len(keys) > 0 {
		if len(e.entity.Parents) > 0 && slices.ContainsFunc(d.schema.Entities(), func(child *schema.Entity) bool { return slices.Contains(child.Parents, e.entity.Name) }) {
			existing.check("what is in such a row is no longer in that row's parents, not even for a forbid")
		}
		lines = append(append(lines, d.checked(keys[0], existing.checks...)), keys[1:]...)
	}
	if attrs := d.fieldLines(e, "", e.entity.Attrs); len(attrs) > 0 {
		lines = append(lines, block("attrs", attrs)...)
	}
	if e.entity.Tags != nil {
		lines = append(lines, d.tagLines(e)...)
	}
	lines = block(key, append(lines, d.parentLines(e)...))
	if doubts := slices.Concat(e.doubts, existing.doubts); len(doubts) > 0 {
		d.guessed, d.unresolved = guessed, unresolved // The marks within a suggestion are not counted.
		return d.unresolvedLines(key, strings.Join(doubts, "; "), lines...)
	}
	return lines
}

// fieldLines maps the fields of a record, whose columns have names that begin with prefix.
func (d *drafter) fieldLines(e *entityTable, prefix string, record *schema.Type) []string {
	var lines []string
	for _, field := range record.Names {
		key, name, t := yamlText(field), prefix+string(field), record.Field(field)
		places := d.attributePlaces(e, name, t)
		if len(places) == 0 && t.Is(schema.Record) && slices.ContainsFunc(e.table.Columns, func(column *sqldialect.Column) bool {
			return strings.HasPrefix(stem(column.Name), stem(name))
		}) {
			lines = append(lines, block(key, block("fields", d.fieldLines(e, name+"_", t)))...)
		} else {
			lines = append(lines, d.placeLines(key, places, "found no column or join table for this "+t.String())...)
		}
	}
	return lines
}

func (d *drafter) tagLines(e *entityTable) []string {
	if column := columnFor(e.table, "tags", &schema.Type{Kind: schema.Record}); column != nil {
		return []string{"tags: " + yamlText(column.Name)}
	}
	return d.placeLines("tags", d.tagPlaces(e, e.entity.Tags), "found no JSON column or table of tags; if there are none, write `tags: { none: true }`")
}

// parentLines maps every type of parent, or none. If one type were left out, a forbid on those parents would never apply.
func (d *drafter) parentLines(e *entityTable) []string {
	var items, unmapped []string
	guessed := d.guessed
	for _, name := range e.entity.Parents {
		best, why := choose(d.parentPlaces(e, d.types[name]), "found no column or join table for them")
		if why != "" {
			unmapped = append(unmapped, d.unresolvedLines("parents of type "+yamlText(name), why)...)
		}
		for _, p := range best {
			items = append(items, d.checked("- "+flowMap(append([]string{"type: " + yamlText(name)}, p.keys()...)...), p.checks...))
		}
	}
	if len(items) == 0 {
		return unmapped
	}
	lines := block("parents", items)
	if len(unmapped) > 0 {
		d.guessed = guessed
		return append(unmapped, prefixed("# ", lines)...)
	}
	lines[0] = d.checked(lines[0], "these decide `in`")
	return lines
}
