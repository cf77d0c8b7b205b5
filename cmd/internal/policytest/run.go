package policytest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/policy"
)

// mostMismatches is how many of a case's entities that break the schema are named.
const mostMismatches = 5

type runner struct {
	bundle      *policy.Bundle
	warnOnly    bool
	source      caseSource
	withOwn     *engine.Engine // reads source
	withSources func() (*engine.Engine, error)
	shared      map[*fragment]entitySet
	files       map[string]entitySet
	determining map[string]bool
}

// Run judges each case in turn. For the first that has no entities it calls openSources, whose engine must answer from the same bundle.
func Run(ctx context.Context, suite *Suite, b *policy.Bundle, options engine.Options, openSources func() (*engine.Engine, error)) (report Report, err error) {
	r := runner{
		bundle: b, warnOnly: options.WarnOnly, withSources: sync.OnceValues(openSources),
		shared: map[*fragment]entitySet{}, files: map[string]entitySet{}, determining: map[string]bool{},
	}
	if r.withOwn, err = engine.New(b, &r.source, options); err != nil {
		return Report{}, err
	}
	for _, written := range suite.cases {
		result, began := Result{File: written.file, Line: written.line}, time.Now()
		result.Err = r.run(ctx, &written, &result)
		if ctx.Err() != nil {
			return Report{}, fmt.Errorf("stopped after %d of %d cases: %w", len(report.Results), len(suite.cases), context.Cause(ctx))
		}
		if failure, is := errors.AsType[*engine.Error](result.Err); is && failure.Code == engine.Timeout {
			result.Err = fmt.Errorf("%w; --timeout allows more time", result.Err)
		}
		result.Duration = time.Since(began)
		report.Results = append(report.Results, result)
	}
	report.Unused = r.unused()
	return report, nil
}

func (r *runner) run(ctx context.Context, written *writtenCase, result *Result) error {
	if written.err != nil {
		return written.err
	}
	if name := written.node.Get("name"); name != nil {
		result.Name = name.Text
	}
	c, err := readCase(r.bundle, written.node)
	if err != nil {
		return err
	}
	result.Request, result.Expected, result.Warnings = describeQuery(&c.query), c.describeExpected(), c.warnings
	e, err := r.engineFor(written, result)
	if err != nil {
		return err
	}
	if c.isList {
		return r.judgeList(ctx, e, &c, result)
	}
	// A case that brings its entities shows which exist. With any other, a misspelt id would be denied unnoticed.
	return r.judgeDecision(ctx, e, &c, result, written.node.Get("entities") == nil)
}

// engineFor returns an engine that reads the entities of the case and its file, or the configured sources if they have none.
func (r *runner) engineFor(written *writtenCase, result *Result) (*engine.Engine, error) {
	lists := written.entityLists()
	if lists == nil {
		return r.withSources()
	}
	r.source.layers = nil
	for _, list := range lists {
		set := r.entitiesOf(written, list)
		mismatches := set.mismatches[:min(len(set.mismatches), mostMismatches)]
		if set.err != nil {
			return nil, set.err
		} else if len(mismatches) > 0 && !r.warnOnly {
			return nil, errors.New(strings.Join(mismatches, "\n"))
		}
		result.Warnings = append(result.Warnings, mismatches...)
		r.source.layers = append(r.source.layers, set.entities)
	}
	return r.withOwn, nil
}

// entitiesOf reads what several cases use only once.
func (r *runner) entitiesOf(written *writtenCase, list *fragment) entitySet {
	s := (*schema.Schema)(r.bundle.Schema())
	if path, named := entityFile(written.file, list.node); named {
		if _, read := r.files[path]; !read {
			r.files[path] = readEntityFile(s, path)
		}
		return r.files[path]
	}
	if list != written.shared {
		return readEntities(s, list, "entities")
	}
	if _, read := r.shared[list]; !read {
		r.shared[list] = readEntities(s, list, fmt.Sprintf("the shared entities at line %d", list.line))
	}
	return r.shared[list]
}

func (r *runner) unused() []string {
	used := maps.Clone(r.determining)
	for _, link := range r.bundle.Links() {
		used[link.TemplateID] = used[link.TemplateID] || used[link.ID]
	}
	return slices.DeleteFunc(r.policyIDs(), func(id string) bool { return used[id] })
}

// policyIDs lists the static policies and the templates.
func (r *runner) policyIDs() []string {
	var ids []string
	for _, p := range r.bundle.Policies() {
		ids = append(ids, p.ID)
	}
	return ids
}
