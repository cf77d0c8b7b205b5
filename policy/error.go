package policy

import (
	"errors"

	"github.com/shingle-authz/shingle/internal/cedar/problem"
)

// Error lists everything that is wrong with a schema, policies or links, by file and line.
type Error struct {
	Problems []Problem
}

// Problem is one thing that is wrong, and where.
type Problem struct {
	File   string
	Line   int    // from 1; 0 if unknown
	Policy string // the id of the policy, template or link; empty if the problem is not in one
	Cause  string
}

// Error gives one line for each problem.
func (e *Error) Error() string {
	list := make(problem.List, len(e.Problems))
	for i, p := range e.Problems {
		list[i] = problem.Problem(p)
	}
	return list.Error()
}

// publicError turns a list of problems into an [*Error], and leaves any other error as it is.
func publicError(err error) error {
	list, found := errors.AsType[problem.List](err)
	if !found {
		return err
	}
	converted := &Error{Problems: make([]Problem, len(list))}
	for i, p := range list {
		converted.Problems[i] = Problem(p)
	}
	return converted
}
