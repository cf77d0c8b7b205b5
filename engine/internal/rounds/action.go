package rounds

import "github.com/cedar-policy/cedar-go/types"

// CheckAction fails if a source puts the action into a group that the schema does not. Call it after the request's loads.
func (s *Session) CheckAction(action types.EntityUID) error {
	if s.actionChecker == nil || !s.Strict {
		return nil
	}
	if cause := s.actionChecker.UndeclaredGroup(s.Schema, action, s.cached); cause != "" {
		return failure(BadData, "%s", cause)
	}
	return nil
}
