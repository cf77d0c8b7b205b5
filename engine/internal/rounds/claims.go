package rounds

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Claims is engine.Claims. Its fields are unexported, so that the public type has none.
type Claims struct {
	schema     *schema.Schema
	attributes types.RecordMap
	values     []types.Value // all that the attributes hold
	overlay    *facts.Entity // only the attributes
	alone      *facts.Entity // the principal, if the source lacks it
	last       atomic.Pointer[joining]
}

type joining struct{ loaded, joined *facts.Entity }

// NewClaims is engine.NewClaims.
func NewClaims(s *schema.Schema, principal types.EntityUID, attributes types.RecordMap, groups []types.EntityUID) (*Claims, error) {
	declared, err := s.FindEntity(principal.Type)
	if err != nil {
		return nil, err
	}
	given := types.RecordMap{}
	var missing []facts.Fault
	for name, value := range attributes {
		if value != nil {
			given[name] = value
		} else if !declared.Attrs.Fields[name].Optional {
			missing = append(missing, facts.Fault{
				Section: facts.InAttrs, Path: []types.String{name}, Cause: "the schema requires it, and neither the token nor a source has it",
			})
		}
	}
	overlay, err := newOverlay(s, principal, types.NewRecord(given), slices.Clone(groups))
	if err != nil {
		return nil, err
	}
	alone := *overlay
	alone.Known, alone.Faults, overlay.Parents = facts.WholeEntity, missing, nil
	return &Claims{schema: s, attributes: maps.Clone(attributes), values: appendLeaves(nil, overlay.Attrs), overlay: overlay, alone: &alone}, nil
}

// Entity returns the principal with only what the claims say. It must not be changed.
func (c *Claims) Entity() *facts.Entity { return c.alone }

// WithClaims adds the claims, which may be nil, of a request's principal.
func (r *Reader) WithClaims(supplied Supplied, principal types.EntityUID, c *Claims) (_ Supplied, err error) {
	switch {
	case c == nil:
	case c.alone.UID != principal:
		err = failure(BadRequest, "the claims are not those of the request's principal")
	case c.schema != r.Schema:
		supplied.claims, err = NewClaims(r.Schema, principal, c.attributes, c.alone.Parents)
	default:
		supplied.claims = c
	}
	return supplied, err
}

// HasGroups reports whether claims add parents to the principal.
func (s Supplied) HasGroups() bool { return s.claims != nil && len(s.claims.alone.Parents) > 0 }

// layOver joins the claims with what is loaded of the principal.
func (c *Claims) layOver(s *slot) {
	s.beneathClaims = s.entity
	switch {
	case s.entity == nil:
		s.entity = c.overlay
	case !s.entity.Exists:
		s.entity = c.alone
	default:
		s.entity = c.join(s.entity)
	}
}

// join reuses its last result while the cache gives the very same entity. Entities are immutable, so that result cannot be stale.
func (c *Claims) join(loaded *facts.Entity) *facts.Entity {
	if last := c.last.Load(); last != nil && last.loaded == loaded {
		return last.joined
	}
	joined := layOver(c.overlay, loaded)
	if groups := c.alone.Parents; len(groups) > 0 {
		joined.Parents = slices.Concat(joined.Parents, groups)
		slices.SortFunc(joined.Parents, schema.CompareUIDs)
		joined.Parents = slices.Compact(joined.Parents)
	}
	if isSmall(loaded) {
		c.last.Store(&joining{loaded, joined})
	}
	return joined
}

// isSmall keeps large entities out of Claims, where the cache's size limit would not count them.
func isSmall(entity *facts.Entity) bool {
	const maxValues, bytesPerValue = 128, 64
	count := len(entity.Parents) + entity.Tags.Len()
	for value := range entity.Attrs.Values() {
		switch value := value.(type) {
		case types.Set:
			count += value.Len()
		case types.Record:
			count += value.Len()
		case types.String:
			count += len(value) / bytesPerValue
		}
	}
	return count <= maxValues
}

func (c *Claims) describe(uid types.EntityUID) bool { return c != nil && c.alone.UID == uid }
