package facts

import (
	"context"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"
)

// ListFunc is the method of loader.Lister.
type ListFunc func(ctx context.Context, name types.EntityType, after *types.String, limit int) ([]types.String, error)

// Page fills a page from a loader, whose own pages may be short. Ids out of order are an error:
// paging through them would skip entities, or never end.
func Page(ctx context.Context, list ListFunc, listing Listing) (page []types.String, err error) {
	defer Recover(&err)
	ctx = SkipCaches(ctx) // Ids are never cached, and so neither is what a loader reads to choose them.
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
