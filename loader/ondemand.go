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

// mostInquiries is how many entities of one round a data source is asked about at the same time.
const mostInquiries = 8

// onDemand is the facts.Source over an EntityDataSource.
type onDemand struct{ data *dataSource }

func (o *onDemand) OnDemand() {}

func (o *onDemand) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	found := make([]*facts.Entity, len(query.Needs))
	group, inGroup := errgroup.WithContext(ctx)
	group.SetLimit(mostInquiries)
	for i, need := range query.Needs {
		group.Go(func() (err error) {
			defer facts.Recover(&err)
			if err := inGroup.Err(); err != nil {
				return err
			}
			found[i], err = inquire(inGroup, o.data, query.Schema, need)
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
	return facts.Page(ctx, lister.List, listing)
}

func (o *onDemand) Close() error {
	if closer, is := o.data.EntityDataSource.(io.Closer); is {
		return closer.Close()
	}
	return nil
}

// inquiry gathers what one need asks of one entity.
type inquiry struct {
	data     *dataSource
	declared *schema.Entity
	want     *facts.Parts
	draft    facts.Entity
	// proven says that some answer has shown the entity to exist. A "no" does not: it is easily given without looking.
	proven bool
}

func inquire(ctx context.Context, data *dataSource, s *schema.Schema, need facts.Need) (*facts.Entity, error) {
	q := inquiry{data: data, declared: s.Entity(need.UID.Type), want: need.Parts}
	q.draft = facts.Entity{UID: need.UID, Known: &facts.Parts{All: need.Parts.All, AllTags: need.Parts.AllTags}}
	if q.declared == nil {
		q.declared = &schema.Entity{Attrs: &schema.Type{}}
	}
	steps := []func(context.Context) error{q.attrs, q.tags, q.ancestry, q.existence}
	if data.asksExists {
		steps = []func(context.Context) error{q.existence, q.attrs, q.tags, q.ancestry}
	}
	for _, step := range steps {
		switch err := step(ctx); {
		case errors.Is(err, ErrUnknownEntity) && q.proven:
			return nil, fmt.Errorf("entity %.200s: the data source gave part of it, then said that it does not exist", need.UID)
		case errors.Is(err, ErrUnknownEntity):
			return facts.Absent(s, need.UID), nil
		case err != nil:
			return nil, fmt.Errorf("entity %.200s: %w", need.UID, err)
		}
	}
	return facts.Found(s, q.draft), nil
}

// section is how the attributes, or the tags, are asked for.
type section struct {
	noun   string
	get    getter
	has    presence
	typeOf func(types.String) *schema.Type
}

func (q *inquiry) attrs(ctx context.Context) (err error) {
	wanted := q.want.Fields
	if q.want.All {
		wanted = wholeFields(q.declared.Attrs.Names)
	}
	q.draft.Attrs, q.draft.Known.Fields, err = q.fields(ctx, section{"attribute", q.data.Attr, q.data.hasAttr, q.declared.Attrs.Field}, wanted)
	return err
}

func (q *inquiry) tags(ctx context.Context) (err error) {
	wanted := q.want.Tags
	if q.want.AllTags != nil {
		if lister, is := q.data.EntityDataSource.(TagSource); is {
			names, err := lister.TagNames(ctx, q.draft.UID)
			if err != nil {
				return fmt.Errorf("tags: %w", err)
			}
			wanted = wholeFields(names)
		} else if q.declared.Tags != nil {
			return errors.New("all its tags are needed, and the data source has no TagNames method")
		}
	}
	typeOf := func(types.String) *schema.Type { return q.declared.Tags }
	q.draft.Tags, q.draft.Known.Tags, err = q.fields(ctx, section{"tag", q.data.Tag, q.data.hasTag, typeOf}, wanted)
	return err
}

func wholeFields(names []types.String) []facts.Field {
	fields := make([]facts.Field, len(names))
	for i, name := range names {
		fields[i] = facts.Field{Name: name, Parts: facts.WholeValue}
	}
	return fields
}

func (q *inquiry) fields(ctx context.Context, from section, wanted []facts.Field) (types.Record, []facts.Field, error) {
	values, known := types.RecordMap{}, make([]facts.Field, len(wanted))
	for i, field := range wanted {
		value, have, err := from.read(ctx, q.draft.UID, field)
		switch {
		case errors.Is(err, ErrMissing) && !errors.Is(err, ErrUnknownEntity):
			have = facts.WholeValue
		case err != nil:
			return types.Record{}, nil, fmt.Errorf("%s `%.100s`: %w", from.noun, string(field.Name), err)
		default:
			values[field.Name], q.proven = value, true
		}
		known[i] = facts.Field{Name: field.Name, Parts: have}
	}
	return types.NewRecord(values), known, nil
}

// read returns a value and how much of it is known. A set or record of which nothing is read is not computed.
func (s section) read(ctx context.Context, uid types.EntityUID, field facts.Field) (types.Value, *facts.Parts, error) {
	if hollow := hollowValue(s.typeOf(field.Name), field.Parts); hollow != nil {
		has, err := s.has(ctx, uid, field.Name)
		if err == nil && !has {
			err = ErrMissing
		}
		return hollow, facts.Presence, err
	}
	value, err := s.get(ctx, uid, field.Name)
	if err == nil && value == nil {
		err = errors.New("the data source returned neither a value nor an error")
	}
	return value, facts.WholeValue, err
}

// hollowValue returns what stands for a value that only has to be there, or nil if the real one is needed.
func hollowValue(t *schema.Type, want *facts.Parts) types.Value {
	switch {
	case want.All || want.AnyMember || len(want.Fields) > 0 || len(want.Members) > 0:
		return nil
	case t.Is(schema.Set):
		return types.NewSet()
	case t.Is(schema.Record):
		return types.Record{}
	}
	return nil
}

// ancestry asks about the ancestors that are looked for. Only when none is named does it fall back on listing the parents.
func (q *inquiry) ancestry(ctx context.Context) error {
	if !q.want.Parents {
		return nil
	}
	if len(q.want.Ancestors) == 0 {
		return q.parents(ctx)
	}
	q.draft.In = make(map[types.EntityUID]bool, len(q.want.Ancestors))
	for _, ancestor := range q.want.Ancestors {
		if ancestor == q.draft.UID {
			q.draft.In[ancestor] = false // It is in itself without being its own parent.
			continue
		}
		in, err := q.data.In(ctx, q.draft.UID, ancestor)
		if err != nil {
			return fmt.Errorf("is it in %.200s: %w", ancestor, err)
		}
		q.draft.In[ancestor], q.proven = in, q.proven || in
	}
	return nil
}

func (q *inquiry) parents(ctx context.Context) error {
	if q.data.parents == nil && len(q.declared.Parents) > 0 {
		q.draft.In = map[types.EntityUID]bool{}
		return nil
	}
	q.draft.Known.Parents = true
	if q.data.parents == nil {
		return nil
	}
	parents, err := q.data.parents.Parents(ctx, q.draft.UID)
	if err != nil {
		return fmt.Errorf("parents: %w", err)
	}
	q.draft.Parents, q.proven = slices.Clone(parents), q.proven || len(parents) > 0
	return nil
}

func (q *inquiry) existence(ctx context.Context) error {
	if q.proven {
		return nil
	}
	exists, err := q.data.Exists(ctx, q.draft.UID)
	if err == nil && !exists {
		return ErrUnknownEntity
	}
	return err
}
