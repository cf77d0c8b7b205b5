package authzen

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

const (
	tokenFormat = "1"
	// maxLimit is also the size of a page when the client names none.
	maxLimit = 1000
)

// page is a place in the results of one search.
type page struct {
	search string // a hash of the request
	limit  int
	cursor string // empty at the start
}

// readPage reads the `page` of a search, and refuses a token that came from another search. A request with a token may leave out the limit.
func readPage(node *jsontree.Node, searched string, q rawRequest) (page, error) {
	limit, token := node.Get("limit"), node.Get("token")
	if err := cmp.Or(optional(node, "page", jsontree.Object), optional(limit, "page.limit", jsontree.Number), optional(token, "page.token", jsontree.String)); err != nil {
		return page{}, err
	}
	p := page{search: q.hash(searched)}
	if limit.Given() {
		number, err := strconv.ParseUint(limit.Text, 10, 64)
		if err != nil {
			return p, errors.New("`page.limit` must be a whole number, and not negative")
		}
		p.limit = int(min(number, maxLimit))
	}
	if !token.Given() || token.Text == "" {
		p.limit = cmp.Or(p.limit, maxLimit)
		return p, nil
	}
	earlier, valid := parseToken(token.Text)
	if !valid {
		return p, errors.New("`page.token` is not one that a search gave")
	}
	if earlier.search != p.search || p.limit != 0 && p.limit != earlier.limit {
		return p, errors.New("`page.token` belongs to another search: apart from the token, each request must be the same as the first")
	}
	return earlier, nil
}

// next returns the token of the page that starts at the cursor, or "" if there is none.
func (p page) next(cursor string) string {
	if cursor == "" {
		return ""
	}
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "%s.%s.%d.%s", tokenFormat, p.search, p.limit, cursor))
}

func parseToken(token string) (p page, valid bool) {
	text, err := base64.RawURLEncoding.DecodeString(token)
	fields := strings.SplitN(string(text), ".", 4)
	if err != nil || len(fields) != 4 || fields[0] != tokenFormat {
		return p, false
	}
	p.search, p.cursor = fields[1], fields[3]
	p.limit, err = strconv.Atoi(fields[2])
	return p, err == nil && p.limit >= 1 && p.limit <= maxLimit && p.cursor != ""
}

func (q rawRequest) hash(searched string) string {
	text := appendSorted([]byte(searched), q.context)
	for _, p := range []element{q.subject, q.action, q.resource} {
		text = appendSorted(jsontree.AppendString(jsontree.AppendString(text, p.name), p.id), p.properties)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// appendSorted writes a value with its keys sorted, because many clients do not keep their order from one request to the next.
func appendSorted(dst []byte, node *jsontree.Node) []byte {
	switch {
	case node == nil:
		return append(dst, "null"...)
	case node.Kind != jsontree.Object && node.Kind != jsontree.Array:
		return node.Append(dst)
	}
	items := slices.Clone(node.Items)
	slices.SortStableFunc(items, func(a, b jsontree.Node) int { return strings.Compare(a.Key, b.Key) })
	return jsontree.AppendArray(dst, items, func(dst []byte, item jsontree.Node) []byte {
		return appendSorted(jsontree.AppendString(dst, item.Key), &item)
	})
}
