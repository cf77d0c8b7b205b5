package engine

import (
	"context"
	"regexp"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// FilterOptions fit a condition into the caller's statement.
type FilterOptions struct {
	// Alias is what the statement calls the table. The default is the table's own name.
	Alias string
	// FirstPlaceholder is the number of the condition's first parameter on Postgres. The default is 1.
	FirstPlaceholder int
}

// FilterKind says how many rows a Filter can let through.
type FilterKind string

// The kinds.
const (
	AllRows  FilterKind = "all"
	NoRows   FilterKind = "none"
	SomeRows FilterKind = "where"
)

// Filter is an SQL condition that holds for exactly the rows that are allowed.
type Filter struct {
	Version string
	Kind    FilterKind
	Table   string // as the mapping names it
	SQL     string // a valid condition whatever the Kind
	Args    []any  // strings and integers, as database/sql takes them
	// Pieces and Values are the same condition for any driver: one value, bound as text, stands between each two pieces.
	Pieces []string
	Values []string
	// Plan is filled in only on request, like Report.Explain.
	Plan *Plan
	Report
}

var plainAlias = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,49}$`)

// Filter answers a query whose one unknown is the principal or the resource, of a type that lies in an SQL source.
// A policy that SQL cannot express exactly is an [Unanswerable] error.
func (e *Engine) Filter(ctx context.Context, query Query, options FilterOptions) (Filter, error) {
	if options.Alias != "" && !plainAlias.MatchString(options.Alias) {
		return Filter{}, refuse(BadRequest, "alias: %.60q is not a name of at most 50 letters, digits and underscores", options.Alias)
	}
	if options.FirstPlaceholder < 0 {
		return Filter{}, refuse(BadRequest, "the first placeholder is %d, and they count from 1", options.FirstPlaceholder)
	}
	open, err := e.evaluateKnownParts(ctx, &query)
	if err != nil {
		return Filter{}, err
	}
	db := e.databaseOf(open.name)
	if allow, forced := forcedDecision(open.residuals); db == nil && forced {
		return e.filterOf(open, "", sqlfilter.Constant(allow)), nil
	} else if db == nil {
		return Filter{}, refuse(Unanswerable, "`%s` is not in an SQL source, so it has no table to filter; list it instead", open.name)
	}
	ctx, cancel := context.WithTimeout(ctx, e.options.Limits.Timeout)
	defer cancel()
	return sqlmap.UntilConfirmed(func() (Filter, error) {
		input := e.filterInput(db, open, &query)
		input.Alias = options.Alias
		condition, err := translate(ctx, db, input)
		if err != nil {
			return Filter{}, classify(err, SourceFailed)
		}
		var where sqlfilter.Clause
		if condition.Gap == nil {
			where, err = condition.Where(ctx, db, max(options.FirstPlaceholder-1, 0))
		} else {
			err = &Error{Code: Unanswerable, Err: condition.Gap}
		}
		if err := e.confirm(ctx, db, input, condition, condition.Used(), err); err != nil {
			return Filter{}, err
		}
		filter := e.filterOf(open, condition.Table(), where)
		filter.Plan = planOf(condition, query.Explain)
		return filter, nil
	})
}

func (e *Engine) filterOf(open *openQuery, table string, where sqlfilter.Clause) Filter {
	kind := SomeRows
	switch where.SQL {
	case sqlfilter.Always:
		kind = AllRows
	case sqlfilter.Never:
		kind = NoRows
	}
	return Filter{
		Version: e.bundle.Version(), Kind: kind, Table: table, Report: open.report,
		SQL: where.SQL, Args: where.Args, Pieces: where.Pieces, Values: where.Values,
	}
}

// openQuery is a query in which everything has been evaluated that does not depend on its one unknown entity.
type openQuery struct {
	name      types.EntityType
	residuals []residual
	reads     []*expr.Expr
	ancestors map[types.EntityUID][]types.EntityUID
	report    Report
}

func (e *Engine) evaluateKnownParts(ctx context.Context, query *Query) (*openQuery, error) {
	r := newRun()
	defer r.end()
	if err := r.begin(ctx, e.reader, e.bundle.Version(), query); err != nil {
		return nil, err
	}
	if query.UnknownPrincipal == query.UnknownResource {
		return nil, refuse(Unanswerable, "exactly one of the principal and the resource must be unknown: give only its type")
	}
	r.request.UnknownsExist = true
	open := &openQuery{name: r.request.Resource.Type}
	if query.UnknownPrincipal {
		open.name = r.request.Principal.Type
	}
	inSQL := e.databaseOf(open.name) != nil
	err := r.settle(ctx, rounds.Decision, func() {
		if r.evaluatePolicies(e.index); inSQL {
			open.ancestors = r.knownAncestors()
		}
	})
	if err != nil {
		return nil, e.whileDoing("loading the known entities", err)
	}
	open.residuals, open.report = r.residuals(), r.report()
	open.reads = r.unknownReads(r.search.Candidates)
	if at := slices.IndexFunc(open.residuals, readsContext); at >= 0 {
		policy := open.residuals[at]
		return nil, refuse(Unanswerable, "policy %q: `%.300s` reads a context value that is unknown", policy.ID, policy.Condition)
	}
	return open, nil
}

func readsContext(policy residual) bool {
	return policy.Condition.Any(func(e *expr.Expr) bool { return e.Op == expr.Context })
}

// knownAncestors loads all the ancestors of each known entity that stands on the left of an `in` in a residual.
// The filter then compares with a list, so those ancestors may come from any source.
func (r *run) knownAncestors() map[types.EntityUID][]types.EntityUID {
	ancestors := map[types.EntityUID][]types.EntityUID{}
	loadAbove := func(uid types.EntityUID) {
		if _, costly := facts.Find[facts.OnDemand](r.session.Reader.Source, uid.Type); !costly && ancestors[uid] == nil {
			if all, complete, _ := r.pass.Ancestors(nil, uid, nil); complete {
				ancestors[uid] = all
			}
		}
	}
	var load func(*expr.Expr)
	load = func(e *expr.Expr) {
		for _, arg := range e.Args {
			load(arg)
		}
		if e.Op != expr.In {
			return
		}
		if uid, isKnown := e.Args[0].Value.(types.EntityUID); isKnown {
			loadAbove(uid)
		}
		if r.mayReachTokenGroups(e.Args[0]) {
			loadAbove(r.request.Principal)
		}
	}
	for _, result := range r.evaluated {
		if result.State == eval.Open {
			load(result.Residual)
		}
	}
	return ancestors
}
