package engine

import (
	"cmp"
	"context"
	"slices"

	"github.com/shingle-authz/shingle/engine/internal/compare"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/impact"
)

func init() { impact.Compare = compareEngines }

// enginePair evaluates for package compare. If the schemas are equal the readers are one, and the bundles share what is loaded.
type enginePair struct {
	engines [2]*Engine
	readers [2]*rounds.Reader
}

func compareEngines(ctx context.Context, before, after impact.Engine, options impact.Options) (*impact.Report, error) {
	var pair enginePair
	pair.engines[0], _ = before.(*Engine)
	pair.engines[1], _ = after.(*Engine)
	settings := pair.engines[1].options
	settings.Limits.Timeout = options.Budget
	engines := compare.Engines{Strict: !settings.WarnOnly, DenyForbidErrors: settings.DenyForbidErrors, Evaluate: pair.evaluate}
	for side, e := range slices.Backward(pair.engines[:]) {
		if pair.readers[side] = pair.readers[1]; side == 1 || e.reader.Schema.Digest() != pair.readers[1].Schema.Digest() {
			source, release := freshSnapshot(e.reader.Source)
			defer release()
			pair.readers[side] = newReader(e.reader.Schema, source, settings)
		}
		engines.Bundles[side], engines.Sources[side] = e.bundle, pair.readers[side].Source
	}
	report, err := compare.Run(ctx, engines, options)
	if err != nil {
		return nil, &Error{Code: BadRequest, Err: err}
	}
	return report, nil
}

func freshSnapshot(source facts.Source) (_ facts.Source, release func()) {
	if cache, is := source.(facts.Cache); is {
		source = cache.Origin()
	}
	if snapshotter, can := source.(facts.Snapshotter); can {
		return snapshotter.Snapshot()
	}
	return source, func() {}
}

// comparedItem is one question for one of the engines.
type comparedItem struct {
	validRequest
	engine  *Engine
	changed map[string]bool
	answer  *compare.Evaluation
}

func (p *enginePair) evaluate(ctx context.Context, setting *compare.Setting, questions []compare.Question) ([][2]compare.Evaluation, error) {
	answers, byReader := make([][2]compare.Evaluation, len(questions)), map[*rounds.Reader][]*comparedItem{}
	for side, e := range p.engines {
		for i, q := range questions {
			it, given := &comparedItem{engine: e, changed: setting.Changed[side], answer: &answers[i][side]}, setting.Contexts[side]
			unlisted := func(role int) bool { return !q.Unknown[role] && e.reader.Schema.CheckUID(q.UIDs[role]) != nil }
			if given == nil || unlisted(0) || unlisted(1) { // The schema refuses the request.
				it.answer.Decided = true
				continue
			}
			it.validRequest, it.answer.Err = validate(e.reader, "", &Query{
				Request:          Request{Principal: q.UIDs[0], Action: setting.Action, Resource: q.UIDs[1], Context: given.Known},
				UnknownPrincipal: q.Unknown[0], UnknownResource: q.Unknown[1], UnknownContext: given.Unknown,
			})
			if it.UnknownsExist = q.ForSQL; it.answer.Err == nil {
				byReader[p.readers[side]] = append(byReader[p.readers[side]], it)
			}
		}
	}
	for reader, items := range byReader {
		if err := evaluateTogether(ctx, reader, items); err != nil {
			return nil, err
		}
	}
	return answers, nil
}

func evaluateTogether(ctx context.Context, reader *rounds.Reader, waiting []*comparedItem) error {
	r := newRun()
	defer r.end()
	err := r.session.Open(ctx, reader, rounds.ReadOptions{})
	if err == nil {
		err = r.session.Settle(ctx, func() { waiting = slices.DeleteFunc(waiting, r.tryCompared) })
	}
	if len(waiting) > 0 {
		return cmp.Or(err, errStuck)
	}
	return nil
}

// tryCompared makes one pass over a question, and reports whether that answered it.
func (r *run) tryCompared(it *comparedItem) bool {
	answer := it.answer
	r.request = it.validRequest
	r.beginPass(rounds.Decision)
	if r.evaluatePolicies(it.engine.index); it.UnknownsExist {
		answer.Ancestors = r.knownAncestors()
	}
	if !r.pass.Settled() {
		return false
	}
	answer.Err = r.failure()
	if answer.Err == nil && r.cedarCanDecide() {
		_, answer.Err = r.decide("")
	}
	if answer.Err != nil {
		return true
	}
	answer.Residuals = r.residuals()
	answer.Allow, answer.Decided = forcedDecision(answer.Residuals)
	if it.UnknownsExist {
		having := func(changed bool) []*bundle.Policy {
			return slices.DeleteFunc(slices.Clone(r.search.Candidates), func(p *bundle.Policy) bool { return it.changed[p.ID] != changed })
		}
		answer.Reads, answer.ChangedReads = r.unknownReads(having(false)), r.unknownReads(having(true))
	}
	return true
}

// cedarCanDecide reports whether the policies read nothing that is unknown, so that cedar-go can confirm the decision.
func (r *run) cedarCanDecide() bool {
	return !r.request.UnknownPrincipal && !r.request.UnknownResource &&
		(r.request.OpenContext == nil || !slices.ContainsFunc(r.search.Candidates, func(p *bundle.Policy) bool {
			return p.Body.Condition.Any(func(e *expr.Expr) bool { return e.Op == expr.Context })
		}))
}
