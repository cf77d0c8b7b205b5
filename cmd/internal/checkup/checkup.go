// Package checkup finds what would go wrong if a gateway were started with a configuration.
// It is what `shingle check` runs. Start reading at Run.
package checkup

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/router"
	"github.com/shingle-authz/shingle/cmd/internal/upstream"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/cedar/typeparts"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlcheck"
	"github.com/shingle-authz/shingle/internal/sql/sqlread"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// Report lists what was found. Errors make requests fail; warnings may, or make them slow; notes are advice.
type Report struct {
	Passed   []string `json:"passed"`
	Notes    []string `json:"notes"`
	Warnings []string `json:"warnings"`
	Errors   []string `json:"errors"`
}

// entityFile is what a source of the kind `file` implements.
type entityFile interface {
	Warnings(*schema.Schema) ([]string, error)
}

// Run checks the upstream authorizer, the bundle, the issuers and the sources, as far as it can reach them. It changes nothing.
func Run(ctx context.Context, cfg *config.Config) Report {
	r := Report{[]string{}, []string{}, []string{}, []string{}}
	if authorizer, err := upstream.Open(ctx, cfg.Authorizer, cfg.Dir, slog.New(slog.DiscardHandler)); err != nil {
		r.fail("", err)
	} else if authorizer != nil {
		authorizer.Close()
	}
	loaded, err := cfg.LoadBundle()
	if err != nil {
		r.fail("", err)
		return r
	}
	b := (*bundle.Bundle)(loaded)
	r.Passed = append(r.Passed, fmt.Sprintf("the schema and the policies (%d) are valid", b.Len()))
	r.adviseOnForbids(cfg, b)
	r.checkIdentity(ctx, cfg, loaded)
	if err := r.checkSources(ctx, cfg, loaded, b); err != nil {
		r.fail("", err)
	}
	return r
}

func (r *Report) adviseOnForbids(cfg *config.Config, b *bundle.Bundle) {
	if cfg.ForbidErrors == "deny" {
		return
	}
	for p := range b.Policies() {
		if !p.Permit {
			r.Notes = append(r.Notes, "a forbid is skipped if it errors or if its principal or resource does not exist, "+
				"so deleting a suspended user can let them in; set `forbid_errors: deny` to deny such requests")
			return
		}
	}
}

// fail records an error, if there is one. Joined errors are recorded one by one.
func (r *Report) fail(prefix string, err error) {
	if joined, several := err.(interface{ Unwrap() []error }); several { // errors.As would look inside a wrapper, and lose its text.
		for _, one := range joined.Unwrap() {
			r.fail(prefix, one)
		}
	} else if err != nil {
		r.Errors = append(r.Errors, prefix+err.Error())
	}
}

func (r *Report) checkSources(ctx context.Context, cfg *config.Config, loaded *policy.Bundle, b *bundle.Bundle) error {
	blocks, err := gateway.SourceBlocks(cfg)
	if err != nil {
		return err
	}
	if len(blocks) == 0 {
		r.Warnings = append(r.Warnings, cmp.Or(MissingSource(cfg, loaded), "no source is configured, so the only entities that exist are those sent with a request"))
		return nil
	}
	options := router.Options{File: cfg.File, Dir: cfg.Dir, Schema: loaded.Schema(), Logger: slog.New(slog.DiscardHandler)}
	if cfg.Sources == nil {
		options.Dir = "." // The path of --entities is already complete.
	}
	sources, err := router.Open(ctx, blocks, options)
	if err != nil {
		return err
	}
	// Each source is asked about its own types, and the router about those that are left.
	unserved := typeparts.From(manifest.Compute(loaded).Parts())
	for _, named := range sources.Sources() {
		serves := func(name types.EntityType) bool { return routesTo(sources, name, named.Source) }
		own := slices.DeleteFunc(slices.Clone(unserved), func(read facts.TypePart) bool { return !serves(read.Type) })
		unserved = slices.DeleteFunc(unserved, func(read facts.TypePart) bool { return serves(read.Type) })
		declared := slices.DeleteFunc(b.Schema().Entities(), func(entity *schema.Entity) bool { return !serves(entity.Name) })
		r.checkSource(ctx, cfg, named, b, declared, own)
	}
	r.fail("", sources.Serves(b.Schema(), unserved))
	return sources.Close()
}

// routesTo reports whether the target is the source that serves the entity type.
func routesTo(sources *router.Router, name types.EntityType, target facts.Source) bool {
	inner, routed := sources.Route(name).(facts.Router)
	return routed && inner.Route(name) == target
}

func (r *Report) checkSource(ctx context.Context, cfg *config.Config, named router.Named, b *bundle.Bundle, served []*schema.Entity, reads []facts.TypePart) {
	s := b.Schema()
	prefix, before := fmt.Sprintf("source %q: ", named.Name), len(r.Errors)
	if checker, can := named.Source.(facts.Checker); can {
		r.fail(prefix, checker.Serves(s, reads))
	}
	if file, isFile := named.Source.(entityFile); isFile {
		warnings, _ := file.Warnings(s) // The load below reports a file that cannot be read.
		for _, warning := range warnings {
			r.Warnings = append(r.Warnings, prefix+warning)
		}
	}
	verdict := "it answers"
	if source, isSQL := named.Source.(*sqlread.Source); isSQL {
		verdict = "the mapping fits the database and has all that the policies read"
		r.checkDatabase(ctx, prefix, source, b, reads)
	} else if len(served) > 0 {
		ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
		defer cancel()
		need := facts.Need{UID: types.NewEntityUID(served[0].Name, "0"), Parts: facts.Presence}
		_, err := adapt.Fetch(ctx, named.Source, &facts.Query{Schema: s, Needs: []facts.Need{need}})
		r.fail(prefix, err)
	} else {
		verdict = "it opens, but serves no type of the schema"
	}
	if len(r.Errors) == before {
		r.Passed = append(r.Passed, prefix+verdict)
	}
}

func (r *Report) checkDatabase(ctx context.Context, prefix string, source *sqlread.Source, b *bundle.Bundle, reads []facts.TypePart) {
	db, mapping := source.DB(), source.Mapping(b.Schema())
	lists := map[sqlcheck.Severity]*[]string{sqlcheck.Error: &r.Errors, sqlcheck.Warning: &r.Warnings, sqlcheck.Note: &r.Notes}
	for _, finding := range slices.Concat(
		sqlcheck.Layout(mapping), sqlcheck.Keys(ctx, db, mapping), sqlcheck.Indexes(mapping, reads),
		sqlcheck.RowSecurity(mapping, b), sqlcheck.Sample(ctx, db, mapping, reads), sqlcheck.References(ctx, db, mapping),
		sqlcheck.Clock(source.Config()), sqlcheck.LetterCase(mapping), sqlcheck.ListIndexes(mapping, b),
	) {
		list := lists[finding.Severity]
		*list = append(*list, prefix+finding.Message)
	}
}
