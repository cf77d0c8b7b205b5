package sqlfilter

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Count counts the rows of which Find has found some.
//
// A policy such as `resource.public` is about all pairs of some principals and some resources, which are too many to go through.
// Their number is a product, less the few pairs that another policy had decided already. For a known principal that first number
// comes from a statement that is the same for all principals, so the caller can keep its answer.
func (d *Difference) Count(ctx context.Context, run Select, gained bool) (all int64, err error) {
	terms := d.termsOf(gained)
	broad := d.broadTerm(terms)
	switch {
	case broad == nil:
		return d.countRows(ctx, run, mapSlice(terms, func(each term) *node { return each.condition })...)
	case d.t.pair == nil:
		all, err = d.countRows(ctx, run, broad.base)
	default:
		all, err = d.countProduct(ctx, run, broad.base)
	}
	if err != nil {
		return 0, err
	}
	excepted, err := d.countRows(ctx, run, d.t.allOf(broad.base, broad.exceptions))
	if err != nil {
		return 0, err
	}
	return all - excepted, nil
}

// broadTerm returns the one term that covers all, if its base does not relate the principal to the resource. Otherwise it returns nil.
func (d *Difference) broadTerm(terms []term) *term {
	t := d.t
	terms = slices.DeleteFunc(slices.Clone(terms), func(each term) bool { return each.covered })
	if len(terms) != 1 {
		return nil
	}
	tests := []*node{terms[0].base}
	if t.pair != nil {
		tests = slices.Concat(terms[0].base.operands(andNode), t.allOf(terms[0].base, t.negation(t.anyOf(d.bad, d.changedBad))).operands(andNode))
	}
	if slices.ContainsFunc(tests, t.isSpecific) {
		return nil
	}
	return &terms[0]
}

// isSpecific reports whether a condition reads both rows of a pair, or else leads from known entities to the rows.
func (t *translator) isSpecific(n *node) bool {
	if t.pair != nil {
		return n.mentions(t.alias) && n.mentions(t.pair.alias)
	}
	return !n.isConstant() && t.accessTo(t.rootScope(), n) == byEntity
}

func (d *Difference) countRows(ctx context.Context, run Select, conditions ...*node) (int64, error) {
	w := d.t.newWriter()
	ids := []sqldialect.Expr{w.root.ID.At(w.d, w.alias)}
	if w.pair != nil {
		ids = append(ids, w.pair.id)
	}
	var selects []string
	for _, condition := range conditions {
		selects = append(selects, w.changeSelects(w.allOf(condition, d.sound), w.keysOutput(ids...), false)...)
	}
	return d.countDistinct(ctx, run, w, selects)
}

// countProduct counts the pairs for a condition of which each conjunct reads only one of the two rows.
func (d *Difference) countProduct(ctx context.Context, run Select, condition *node) (int64, error) {
	t, product := d.t, int64(1)
	for _, side := range []pairing{*t.pair, {scope: t.rootScope(), id: t.root.ID.At(t.d, t.alias)}} {
		var j join
		for _, conjunct := range t.allOf(condition, d.sound).operands(andNode) {
			if conjunct.mentions(t.pair.alias) == (side.alias == t.pair.alias) {
				j.add(conjunct)
			}
		}
		w := t.newWriter()
		count, err := d.countDistinct(ctx, run, w, []string{w.selectFrom(j, w.keysOutput(side.id), []string{side.from + " " + side.alias}, []string{side.id.NotNull()})})
		if product *= count; product == 0 {
			return 0, err
		}
	}
	return product, nil
}

func (d *Difference) countDistinct(ctx context.Context, run Select, w *writer, selects []string) (int64, error) {
	if selects == nil {
		return 0, nil
	}
	rows, err := d.selectRows(ctx, run, w, fmt.Sprintf("SELECT COUNT(*) FROM (%s) %s", union(selects), keysAlias))
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(rows[0][0], 10, 64)
}
