package compare

import (
	"context"

	"github.com/cedar-policy/cedar-go/types"
)

// counterparts are the entities of a group for which some decision may change. Each is in one of the fields.
type counterparts struct {
	byID    map[types.String][]types.String // it can change only with certain ids in the other role
	ofAll   []types.String
	failing []types.String // a policy may read bad data
}

func (x *examination) counterpartsIn(ctx context.Context, b block, role int) (*counterparts, error) {
	ids, err := x.idsOf(ctx, x.types[role], b[role])
	if err != nil || x.typesRedeclared {
		return &counterparts{ofAll: ids}, err
	}
	found := &counterparts{byID: map[types.String][]types.String{}}
	return found, x.evaluateEach(ctx, x.openQuestion(false), role, ids, func(i int, _ Question, both [2]Evaluation) error {
		switch others, only := x.changeOf(both).onlyIDs(variables[1-role], x.DenyForbidErrors); {
		case both[before].Err != nil || both[after].Err != nil:
			found.failing = append(found.failing, ids[i])
		case !only:
			found.ofAll = append(found.ofAll, ids[i])
		default:
			for _, other := range others {
				found.byID[other] = append(found.byID[other], ids[i])
			}
		}
		return nil
	})
}

// findNewFailures is for a question whose residuals are the same. A changed policy may still read bad data before it turns out false.
func (x *examination) findNewFailures(ctx context.Context, q Question, ids []types.String) error {
	return x.evaluateEach(ctx, q, q.unknownRole(), ids, func(_ int, q Question, both [2]Evaluation) error {
		if (both[before].Err == nil) != (both[after].Err == nil) {
			return x.noteUndecided(q, both)
		}
		return nil
	})
}
