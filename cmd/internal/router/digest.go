package router

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Digester is a source that knows which of its settings change what it reads.
type Digester interface {
	// Digest depends on no secret.
	Digest() string
}

// Digest changes with whatever changes the data that a uid stands for: the routes, and each source's kind and settings.
// It does not change with a source's name, its secrets or its timeouts.
func (r *Router) Digest() string {
	hash := sha256.New()
	describe := func(route string, index int) {
		_, _ = fmt.Fprintf(hash, "%q %q %q\n", route, r.sources[index].Kind, r.sources[index].digest)
	}
	for _, name := range slices.Sorted(maps.Keys(r.byType)) {
		describe(string(name), r.byType[name])
	}
	if r.fallback != noSource {
		describe("*", r.fallback)
	}
	return hex.EncodeToString(hash.Sum(nil)[:16])
}

const secretWord = `(?:password|passwd|pwd|secret|token|authorization|cookie|credentials?|signature|(?:api|access|private|secret)[-_]?key)`

var (
	secretKey = regexp.MustCompile(`(?i)` + secretWord + `$`)
	tuningKey = regexp.MustCompile(`^(?:timeout|retries|max_answer_bytes|processes|list)$`)
	// secretText finds a secret within a URL, a connection string or an argument. The groups are what comes before it.
	secretText = regexp.MustCompile(`(?i)(://[^/:@\s]*:)[^/@\s]*@|(` + secretWord + `=)[^&;\s]*`)
)

// digestOf returns the source's own digest if it has one, and otherwise describes its settings, without secrets and tuning.
// A setting that might matter is included: a needless change only empties the cache, but a missed one serves
// data that was cached from a different source.
func digestOf(source facts.Source, settings *yaml.Node) string {
	if digester, is := source.(Digester); is {
		return digester.Digest()
	}
	return describeNode(settings, 0)
}

func describeNode(node *yaml.Node, depth int) string {
	const maxDepth = 32 // An alias can lead to its own anchor.
	var items []string
	switch node = resolve(node); {
	case depth == maxDepth:
	case node.Kind == yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			if key := pair[0].Value; !secretKey.MatchString(key) && (depth > 0 || !tuningKey.MatchString(key)) {
				items = append(items, fmt.Sprintf("%q:%s", key, describeNode(pair[1], depth+1)))
			}
		}
		slices.Sort(items)
	case node.Kind == yaml.SequenceNode:
		for _, item := range node.Content {
			items = append(items, describeNode(item, depth+1))
		}
	default:
		return fmt.Sprintf("%q", secretText.ReplaceAllString(node.Value, "$1$2"))
	}
	return "[" + strings.Join(items, ",") + "]"
}
