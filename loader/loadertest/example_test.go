package loadertest_test

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
)

func ExampleCheck() {
	ada := types.Entity{UID: types.NewEntityUID("User", "ada")}
	// This loader never looks at its context.
	users := loader.Func(func(_ context.Context, uids []types.EntityUID) ([]types.Entity, error) {
		if slices.Contains(uids, ada.UID) {
			return []types.Entity{ada}, nil
		}
		return nil, nil
	})
	fmt.Println(loadertest.Check(context.Background(), users, []types.Entity{ada}))
	// Output: cancellation: Load returned no error although its context had ended
}
