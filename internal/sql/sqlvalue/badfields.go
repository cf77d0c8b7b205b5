package sqlvalue

import (
	"errors"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// BadFields lists the fields of a record that have no Cedar value. As an error, it comes with a record of the other fields.
type BadFields []schema.Mismatch

func (b BadFields) Error() string { return b[0].Error() }

// Err returns nil if the list is empty.
func (b BadFields) Err() error {
	if len(b) == 0 {
		return nil
	}
	return b
}

// Add notes the outcome of reading a field, and reports whether there is a value to keep.
func (b *BadFields) Add(name types.String, err error) (keep bool) {
	if err == nil {
		return true
	}
	inner, partly := errors.AsType[BadFields](err)
	if !partly {
		mismatch, placed := errors.AsType[schema.Mismatch](err)
		if !placed {
			mismatch.Cause = err.Error()
		}
		inner = BadFields{mismatch}
	}
	for _, mismatch := range inner {
		*b = append(*b, schema.Mismatch{Path: slices.Concat([]types.String{name}, mismatch.Path), Cause: mismatch.Cause})
	}
	return partly
}
