package loadertest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/loader"
)

// CheckDataSource is like [Check], for a data source. It compares the answer of each method with what want says.
// Give the entities in want their direct parents: the expected answers of In are worked out from those.
func CheckDataSource(ctx context.Context, data loader.EntityDataSource, want []types.Entity) error {
	c := newChecker(want)
	d := dataChecks{c, data, loader.AsDataSource(loader.Memory(c.want))}
	checks := []check{
		{"existing entities", func(ctx context.Context) { d.entities(ctx, c.sample()) }},
		{"missing entities", func(ctx context.Context) { d.entities(ctx, c.absent) }},
		{"ancestors", d.ancestors},
		{"cancellation", func(ctx context.Context) {
			checkFailsWhenCancelled(ctx, c, "Exists", func(ctx context.Context) (bool, error) { return data.Exists(ctx, c.present[0]) })
		}},
		{"concurrent calls", d.concurrent},
	}
	if lister, is := data.(loader.Lister); is {
		checks = append(checks, check{"List", listChecks{c, lister}.all})
	}
	return c.run(ctx, checks)
}

type dataChecks struct {
	*checker
	data     loader.EntityDataSource
	expected loader.EntityDataSource
}

// agree puts one question to the data source and to the expected data, and compares the answers. ask returns the answer as text.
func (c dataChecks) agree(ctx context.Context, question string, ask func(loader.EntityDataSource) (string, error)) {
	got := outcome(safely(ctx, func() (string, error) { return ask(c.data) }))
	if want := outcome(ask(c.expected)); got != want {
		c.failf("%s gave %.300s, want %.300s", question, got, want)
	}
}

func outcome(answer string, err error) string {
	switch {
	case errors.Is(err, loader.ErrUnknownEntity):
		return "ErrUnknownEntity"
	case errors.Is(err, loader.ErrMissing):
		return "ErrMissing"
	case err != nil:
		return fmt.Sprintf("the error %q", err)
	}
	return answer
}

func text[T any](answer T, err error) (string, error) { return fmt.Sprint(answer), err }

func valueText(value types.Value, err error) (string, error) {
	if value == nil {
		return "nil", err
	}
	return string(cedarjson.AppendValue(nil, value)), err
}

func (c dataChecks) entities(ctx context.Context, uids []types.EntityUID) {
	for _, uid := range uids {
		c.agree(ctx, fmt.Sprintf("Exists(%.80s)", uid), func(d loader.EntityDataSource) (string, error) { return text(d.Exists(ctx, uid)) })
		for _, name := range c.attrNames(uid.Type) {
			args := fmt.Sprintf("(%.80s, %q)", uid, string(name))
			c.agree(ctx, "Attr"+args, func(d loader.EntityDataSource) (string, error) { return valueText(d.Attr(ctx, uid, name)) })
			c.agree(ctx, "HasAttr"+args, func(d loader.EntityDataSource) (string, error) { return text(d.HasAttr(ctx, uid, name)) })
		}
		for _, name := range append(slices.Sorted(c.want[uid].Tags.Keys()), unusedName) {
			args := fmt.Sprintf("(%.80s, %q)", uid, string(name))
			c.agree(ctx, "Tag"+args, func(d loader.EntityDataSource) (string, error) { return valueText(d.Tag(ctx, uid, name)) })
			c.agree(ctx, "HasTag"+args, func(d loader.EntityDataSource) (string, error) { return text(d.HasTag(ctx, uid, name)) })
		}
		c.lists(ctx, uid)
	}
}

// attrNames returns the attributes that any entity of the type has, and one that none has.
func (c dataChecks) attrNames(name types.EntityType) []types.String {
	names := []types.String{unusedName}
	for _, uid := range c.sample() {
		if uid.Type == name {
			names = slices.AppendSeq(names, c.want[uid].Attributes.Keys())
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (c dataChecks) lists(ctx context.Context, uid types.EntityUID) {
	if _, is := c.data.(loader.ParentSource); is {
		c.agree(ctx, fmt.Sprintf("Parents(%.80s)", uid), func(d loader.EntityDataSource) (string, error) {
			source, _ := d.(loader.ParentSource)
			parents, err := source.Parents(ctx, uid)
			return text(slices.Compact(slices.SortedFunc(slices.Values(parents), schema.CompareUIDs)), err)
		})
	}
	if _, is := c.data.(loader.TagSource); is {
		c.agree(ctx, fmt.Sprintf("TagNames(%.80s)", uid), func(d loader.EntityDataSource) (string, error) {
			source, _ := d.(loader.TagSource)
			names, err := source.TagNames(ctx, uid)
			return fmt.Sprintf("%q", slices.Compact(slices.Sorted(slices.Values(names)))), err
		})
	}
}

func (c dataChecks) ancestors(ctx context.Context) {
	for _, uid := range append(c.sample(), c.absent[0]) {
		for _, ancestor := range slices.Concat(c.sample(), c.want[uid].Parents.Slice(), c.absent[:1]) {
			if ancestor != uid {
				c.agree(ctx, fmt.Sprintf("In(%.80s, %.80s)", uid, ancestor), func(d loader.EntityDataSource) (string, error) {
					return text(d.In(ctx, uid, ancestor))
				})
			}
		}
	}
}

func (c dataChecks) concurrent(ctx context.Context) {
	const callers = 8
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() { c.entities(ctx, []types.EntityUID{c.present[caller%len(c.present)], c.absent[0]}) })
	}
	running.Wait()
}
