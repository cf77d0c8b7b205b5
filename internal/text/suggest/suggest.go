// Package suggest finds the name that a user probably meant.
package suggest

import (
	"fmt"
	"iter"
	"strings"

	"github.com/agnivade/levenshtein"
	"golang.org/x/text/unicode/norm"
)

// longestName keeps a caller's text from making the quadratic comparison slow.
const longestName = 200

// Hint returns "; did you mean `X`?" for the nearest of names, or "" if none is near.
// A name that differs only in its namespace or letter case is nearest of all.
func Hint[S ~string](name S, names iter.Seq[S]) string {
	if len(name) > longestName {
		return ""
	}
	typed := strings.ToLower(string(name))
	best, bestDistance := S(""), max(2, len(base(typed))/3)+1
	for candidate := range names {
		known := strings.ToLower(string(candidate))
		distance := min(levenshtein.ComputeDistance(typed, known), levenshtein.ComputeDistance(base(typed), base(known)))
		if candidate == name || distance >= len(base(known)) {
			continue
		}
		if distance < bestDistance || distance == bestDistance && candidate < best {
			best, bestDistance = candidate, distance
		}
	}
	if best == "" {
		return ""
	}
	if norm.NFC.String(string(best)) == norm.NFC.String(string(name)) {
		return fmt.Sprintf("; did you mean %+q? It looks the same, but this is %+q", best, name)
	}
	return fmt.Sprintf("; did you mean `%s`?", best)
}

// base strips the namespace from a type name, and the whole type from a uid.
func base(name string) string {
	if _, id, isUID := strings.Cut(name, `::"`); isUID {
		return strings.TrimSuffix(id, `"`)
	}
	return name[strings.LastIndex(name, ":")+1:]
}
