package facts

import (
	"context"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"
)

// ListFunc is the method of loader.Lister.
type ListFunc func(ctx context.Context, name types.EntityType, after *types.String, limit int) ([]types.String, error)

// FillPage calls a loader's List until the page is full or the ids end, since List may return short pages.
// Ids out of order are an error: paging through them would skip entities, or never end.
func FillPage(ctx context.Context, list ListFunc, listing Listing) (page []types.String, err error) {
	defer RecoverPanic(&err)
	ctx = SkipCaches(ctx) // Lists are never cached, so a loader must not build one from cached entities.
	after := listing.After
	for len(page) < listing.Limit {
		ids, err := list(ctx, listing.Type, after, listing.Limit-len(page))
		if err != nil {
			return nil, err
		}
		if len(ids) == 0 {
			break
		}
		for _, id := range ids {
			if after != nil && id <= *after {
				return nil, fmt.Errorf("the ids of `%s` are not listed in byte order: %.100q comes after %.100q", listing.Type, string(id), string(*after))
			}
			page, after = append(page, id), &id
		}
	}
	return page[:min(len(page), listing.Limit)], nil
}
