package loader

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"golang.org/x/sync/errgroup"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// maxConcurrentEntities is how many entities of one round a data source is asked about at the same time.
const maxConcurrentEntities = 8

// onDemand is the facts.Source over an EntityDataSource.
type onDemand struct{ data *dataSource }

func (o *onDemand) OnDemand() {}

func (o *onDemand) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	found := make([]*facts.Entity, len(query.Needs))
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(maxConcurrentEntities)
	for i, need := range query.Needs {
		group.Go(func() (err error) {
			defer facts.RecoverPanic(&err)
			if err := groupCtx.Err(); err != nil {
				return err
			}
			found[i], err = readEntity(groupCtx, o.data, query.Schema, need)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return found, ctx.Err()
}

func (o *onDemand) Lists(types.EntityType) bool {
	_, is := o.data.EntityDataSource.(Lister)
	return is
}

func (o *onDemand) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	lister, _ := o.data.EntityDataSource.(Lister)
	return facts.FillPage(ctx, lister.List, listing)
}

func (o *onDemand) Close() error {
	if closer, is := o.data.EntityDataSource.(io.Closer); is {
		return closer.Close()
	}
	return nil
}

// entityReader asks the data source for the parts of one need, and collects the answers in draft.
type entityReader struct {
	data     *dataSource
	declared *schema.Entity
	parts    *facts.Parts
	draft    facts.Entity
	// knownToExist says that an answer has shown that the entity exists, so Exists need not be called.
	// Only a value or a "yes" shows that: a data source may well say "no" without looking for the entity.
	knownToExist bool
}

func readEntity(ctx context.Context, data *dataSource, s *schema.Schema, need facts.Need) (*facts.Entity, error) {
	r := entityReader{data: data, declared: s.Entity(need.UID.Type), parts: need.Parts}
	r.draft = facts.Entity{UID: need.UID, Known: &facts.Parts{All: need.Parts.All, AllTags: need.Parts.AllTags}}
	if r.declared == nil {
		r.declared = &schema.Entity{Attrs: &schema.Type{}}
	}
	steps := []func(context.Context) error{r.attrs, r.tags, r.ancestors, r.existence}
	if data.mustCallExists {
		steps = []func(context.Context) error{r.existence, r.attrs, r.tags, r.ancestors}
	}
	for _, step := range steps {
		switch err := step(ctx); {
		case errors.Is(err, ErrUnknownEntity) && r.knownToExist:
			return nil, fmt.Errorf("entity %.200s: the data source gave part of it, then said that it does not exist", need.UID)
		case errors.Is(err, ErrUnknownEntity):
			return facts.Absent(s, need.UID), nil
		case err != nil:
			return nil, fmt.Errorf("entity %.200s: %w", need.UID, err)
		}
	}
	return facts.Found(s, r.draft), nil
}

// section holds the methods that read either attributes or tags.
type section struct {
	noun   string
	get    getFunc
	has    hasFunc
	typeOf func(types.String) *schema.Type
}

func (r *entityReader) attrs(ctx context.Context) (err error) {
	asked := r.parts.Fields
	if r.parts.All {
		asked = wholeFields(r.declared.Attrs.Names)
	}
	r.draft.Attrs, r.draft.Known.Fields, err = r.fields(ctx, section{"attribute", r.data.Attr, r.data.hasAttr, r.declared.Attrs.Field}, asked)
	return err
}

func (r *entityReader) tags(ctx context.Context) (err error) {
	asked := r.parts.Tags
	if r.parts.AllTags != nil {
		if lister, is := r.data.EntityDataSource.(TagSource); is {
			names, err := lister.TagNames(ctx, r.draft.UID)
			if err != nil {
				return fmt.Errorf("tags: %w", err)
			}
			asked = wholeFields(names)
		} else if r.declared.Tags != nil {
			return errors.New("all its tags are needed, and the data source has no TagNames method")
		}
	}
	typeOf := func(types.String) *schema.Type { return r.declared.Tags }
	r.draft.Tags, r.draft.Known.Tags, err = r.fields(ctx, section{"tag", r.data.Tag, r.data.hasTag, typeOf}, asked)
	return err
}

func wholeFields(names []types.String) []facts.Field {
	fields := make([]facts.Field, len(names))
	for i, name := range names {
		fields[i] = facts.Field{Name: name, Parts: facts.WholeValue}
	}
	return fields
}

func (r *entityReader) fields(ctx context.Context, from section, asked []facts.Field) (types.Record, []facts.Field, error) {
	values, known := types.RecordMap{}, make([]facts.Field, len(asked))
	for i, field := range asked {
		value, have, err := from.read(ctx, r.draft.UID, field)
		switch {
		case errors.Is(err, ErrMissing) && !errors.Is(err, ErrUnknownEntity):
			have = facts.WholeValue
		case err != nil:
			return types.Record{}, nil, fmt.Errorf("%s `%.100s`: %w", from.noun, string(field.Name), err)
		default:
			values[field.Name], r.knownToExist = value, true
		}
		known[i] = facts.Field{Name: field.Name, Parts: have}
	}
	return types.NewRecord(values), known, nil
}

// read returns a value and how much of it is known. For a set or record that only has to exist, it calls has instead of get.
func (s section) read(ctx context.Context, uid types.EntityUID, field facts.Field) (types.Value, *facts.Parts, error) {
	if standIn := emptyStandIn(s.typeOf(field.Name), field.Parts); standIn != nil {
		has, err := s.has(ctx, uid, field.Name)
		if err == nil && !has {
			err = ErrMissing
		}
		return standIn, facts.Presence, err
	}
	value, err := s.get(ctx, uid, field.Name)
	if err == nil && value == nil {
		err = errors.New("the data source returned neither a value nor an error")
	}
	return value, facts.WholeValue, err
}

// emptyStandIn returns an empty set or record to use for one whose content is not read, or nil if the real value is needed.
func emptyStandIn(t *schema.Type, parts *facts.Parts) types.Value {
	switch {
	case parts.All || parts.AnyMember || len(parts.Fields) > 0 || len(parts.Members) > 0:
		return nil
	case t.Is(schema.Set):
		return types.NewSet()
	case t.Is(schema.Record):
		return types.Record{}
	}
	return nil
}

// ancestors calls In for each ancestor that the need names. If it names none, the direct parents are listed instead.
func (r *entityReader) ancestors(ctx context.Context) error {
	if !r.parts.Parents {
		return nil
	}
	if len(r.parts.Ancestors) == 0 {
		return r.parents(ctx)
	}
	r.draft.In = make(map[types.EntityUID]bool, len(r.parts.Ancestors))
	for _, ancestor := range r.parts.Ancestors {
		if ancestor == r.draft.UID {
			r.draft.In[ancestor] = false // The evaluator knows that `x in x` holds. True here would mean a cycle.
			continue
		}
		in, err := r.data.In(ctx, r.draft.UID, ancestor)
		if err != nil {
			return fmt.Errorf("is it in %.200s: %w", ancestor, err)
		}
		r.draft.In[ancestor], r.knownToExist = in, r.knownToExist || in
	}
	return nil
}

func (r *entityReader) parents(ctx context.Context) error {
	if r.data.parents == nil && len(r.declared.Parents) > 0 {
		r.draft.In = map[types.EntityUID]bool{}
		return nil
	}
	r.draft.Known.Parents = true
	if r.data.parents == nil {
		return nil
	}
	parents, err := r.data.parents.Parents(ctx, r.draft.UID)
	if err != nil {
		return fmt.Errorf("parents: %w", err)
	}
	r.draft.Parents, r.knownToExist = slices.Clone(parents), r.knownToExist || len(parents) > 0
	return nil
}

func (r *entityReader) existence(ctx context.Context) error {
	if r.knownToExist {
		return nil
	}
	exists, err := r.data.Exists(ctx, r.draft.UID)
	if err == nil && !exists {
		return ErrUnknownEntity
	}
	return err
}
