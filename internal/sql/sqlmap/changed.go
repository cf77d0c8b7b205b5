package sqlmap

import "errors"

// ErrChanged says that a table is no longer as the catalogue describes it, so what was read by that description cannot be trusted.
var ErrChanged = errors.New("a migration changed a mapped table while it was being read; try again")

// UntilConfirmed does some work again while it ends in ErrChanged, a few times at most.
func UntilConfirmed[T any](work func() (T, error)) (T, error) {
	const maxAttempts = 5 // A migration may change one table several times in a row.
	for attempt := 1; ; attempt++ {
		if result, err := work(); attempt == maxAttempts || !errors.Is(err, ErrChanged) {
			return result, err
		}
	}
}
