package sqlfilter

import "github.com/shingle-authz/shingle/internal/cedar/schema"

// inWithClaims is inAny where a token gives the principal parents that the database lacks.
// A way up that uses one of those passes through the principal, whose ancestors are loaded.
func (t *translator) inWithClaims(member value, groups []value) string {
	stored, principal := t.inAny(member, groups), t.Supplied.Regrouped
	if principal.IsZero() || member.kind != schema.Reference || member.literal == principal && t.Ancestors[principal] != nil {
		return stored
	}
	reaches := t.inAny(member, []value{known(principal)})
	switch {
	case reaches == Never:
		return stored
	case t.Ancestors[principal] == nil:
		return t.noteGap("`in` may pass through the principal, whose source cannot list its parents")
	}
	return or(stored, and(reaches, t.inAny(known(principal), groups)))
}
