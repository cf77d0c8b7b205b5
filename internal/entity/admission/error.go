package admission

import "errors"

// ErrOverloaded marks the refusal of work that could not be done in time. The caller may try again later.
var ErrOverloaded = errors.New("overloaded")
