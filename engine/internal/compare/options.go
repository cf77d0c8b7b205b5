package compare

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// checkOptions refuses options that select nothing, since the report would then say that nothing changes.
func (c *comparison) checkOptions() error {
	o := c.options
	switch {
	case o.Limit < 0:
		return fmt.Errorf("limit: %d is negative", o.Limit)
	case o.Budget <= 0:
		return fmt.Errorf("budget: %s is not positive", o.Budget)
	case o.Context != nil && o.Context.Kind != jsontree.Object:
		return fmt.Errorf("context: expected an object, got %s", o.Context.Kind)
	}
	older, newer := c.Bundles[before].Schema(), c.Bundles[after].Schema()
	if _, err := newer.FindAction(o.Action); err != nil && !o.Action.IsZero() && older.Action(o.Action) == nil {
		return fmt.Errorf("action: %w", err)
	}
	if err := newer.CheckUID(o.Principal); err != nil && !o.Principal.IsZero() && older.CheckUID(o.Principal) != nil {
		return fmt.Errorf("principal: %w", err)
	}
	switch selected := c.requestTypes(); {
	case selected == nil && !o.Principal.IsZero():
		return fmt.Errorf("principal: none of the actions takes a principal of type `%s`", o.Principal.Type)
	case selected == nil && !o.Action.IsZero():
		return fmt.Errorf("action: `%s` applies to nothing, and has no member that does", o.Action)
	case o.Context == nil:
		return nil
	}
	actions := slices.Concat(older.Actions(), newer.Actions())
	for _, given := range o.Context.Items {
		if !slices.ContainsFunc(actions, func(action *schema.Action) bool { return action.Context.Field(types.String(given.Key)) != nil }) {
			return fmt.Errorf("context: no action declares the attribute %.100q", given.Key)
		}
	}
	return nil
}

// requestTypes lists those of either schema that the options select, by action.
func (c *comparison) requestTypes() (selected []schema.RequestType) {
	o, seen := c.options, map[schema.RequestType]bool{}
	for _, b := range c.Bundles {
		for _, action := range b.Schema().Actions() {
			for each := range action.RequestTypes() {
				if !seen[each] && (o.Action.IsZero() || action.In(o.Action)) && (o.Principal.IsZero() || each.Principal == o.Principal.Type) {
					seen[each], selected = true, append(selected, each)
				}
			}
		}
	}
	slices.SortStableFunc(selected, func(a, b schema.RequestType) int { return schema.CompareUIDs(a.Action, b.Action) })
	return selected
}

// contextOf takes the attributes that the action declares. A required one that was not given is unknown.
func contextOf(action *schema.Action, given *jsontree.Node) (*Context, error) {
	declared := action.Context
	if len(declared.Names) == 0 {
		return &Context{}, nil
	} else if given == nil {
		return &Context{Unknown: [][]types.String{{}}}, nil
	}
	own := &jsontree.Node{Kind: jsontree.Object, Items: slices.DeleteFunc(slices.Clone(given.Items), func(item jsontree.Node) bool {
		return declared.Field(types.String(item.Key)) == nil
	})}
	value, err := cedarjson.Value(own, declared)
	record, isRecord := value.(types.Record)
	if err == nil && !isRecord {
		err = errors.New("it is not a record")
	}
	context := &Context{Known: record}
	for _, mismatch := range declared.CheckRecord(record) {
		if context.Unknown = append(context.Unknown, mismatch.Path); !mismatch.Missing && err == nil {
			err = mismatch
		}
	}
	if err != nil {
		return nil, fmt.Errorf("the context does not fit the schema: %w", err)
	}
	return context, nil
}

// readsClaims reports whether a policy may read a part of the principal that comes from its token.
func (x *examination) readsClaims() bool {
	return slices.ContainsFunc(x.options.Claims, func(claims impact.Claims) bool {
		return claims.Type == x.types[principal] && slices.ContainsFunc(x.allPolicies(), func(p *bundle.Policy) bool {
			return claims.Groups && p.Principal.Relation == bundle.In || p.Body.Condition.Any(func(e *expr.Expr) bool {
				reads := claims.Groups && e.Op == expr.In || (e.Op == expr.Attr || e.Op == expr.Has) && slices.Contains(claims.Attributes, e.Name)
				// A reference may lead to the principal too. Only the action and a resource of another type cannot be it.
				return reads && e.Args[0].Op != expr.Action && (e.Args[0].Op != expr.Resource || x.types[resource] == claims.Type)
			})
		})
	})
}
