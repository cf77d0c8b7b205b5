package schema

import (
	"crypto/sha256"
	"fmt"
)

// Digest returns a hash of what the schema declares, whatever its syntax, layout, annotations and common types.
func (s *Schema) Digest() [sha256.Size]byte { return s.digest }

func (s *Schema) computeDigest() [sha256.Size]byte {
	hash := sha256.New()
	for _, entity := range s.Entities() {
		_, _ = fmt.Fprintf(hash, "entity %+q %+q %+q", entity.Name, entity.Parents, entity.Enum)
		describe(hash, entity.Attrs)
		describe(hash, entity.Tags)
	}
	for _, action := range s.Actions() {
		_, _ = fmt.Fprintf(hash, "action %+q %+q %+q %+q", action.UID, action.Parents, action.Principals, action.Resources)
		describe(hash, action.Context)
	}
	return [sha256.Size]byte(hash.Sum(nil))
}
