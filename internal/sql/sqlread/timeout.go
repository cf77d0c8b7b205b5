package sqlread

import "time"

// Timeout returns how long one read may take.
func (s *Source) Timeout() time.Duration { return s.db.Timeout() }
