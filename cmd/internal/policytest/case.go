package policytest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

var (
	// cedarKeys and requestKeys are those that `cedar run-tests` requires.
	cedarKeys   = []string{"request", "entities", "decision", "reason", "num_errors"}
	requestKeys = []string{"principal", "action", "resource", "context"}
	caseKeys    = slices.Concat(cedarKeys, []string{"name", "description", "list"})
)

// testCase is a request, and either the decision or the list that is expected.
type testCase struct {
	query engine.Query

	allow     bool
	reasons   []string // must be among the determining policies
	numErrors int

	isList bool
	list   []types.EntityUID

	warnings []string
}

func readCase(b *policy.Bundle, node *jsontree.Node) (c testCase, err error) {
	if !node.Is(jsontree.Object) {
		return c, fmt.Errorf("a case must be an object, not %s", node.Kind)
	}
	request := node.Get("request")
	// Cedar ignores unknown keys, so its files may have them. They are harmless only where no key is left out that they could be meant as.
	lenient := hasAll(node, cedarKeys) && hasAll(request, requestKeys)
	if node, err = c.dropUnknownKeys(node, caseKeys, "", lenient); err != nil {
		return c, err
	}
	if !request.Is(jsontree.Object) {
		return c, errors.New("a case needs `request`, an object with the principal, action and resource")
	}
	if request, err = c.dropUnknownKeys(request, requestKeys, "request: ", lenient); err != nil {
		return c, err
	}
	if c.isList = node.Get("list") != nil; c.isList {
		return c, c.readList(b, node, request)
	}
	if c.query.Request, err = (wire.Decoder{Bundle: b}).Request(request); err != nil {
		return c, fmt.Errorf("request: %w", err)
	}
	return c, c.readDecision(node)
}

func hasAll(object *jsontree.Node, keys []string) bool {
	return object.Is(jsontree.Object) && !slices.ContainsFunc(keys, func(key string) bool { return object.Get(key) == nil })
}

// dropUnknownKeys returns a copy of the object with only the given keys. Any other is a warning if lenient, and else an error.
func (c *testCase) dropUnknownKeys(object *jsontree.Node, keys []string, prefix string, lenient bool) (*jsontree.Node, error) {
	known := &jsontree.Node{Kind: jsontree.Object}
	for _, member := range object.Items {
		alone := jsontree.Node{Kind: jsontree.Object, Items: []jsontree.Node{member}}
		switch err := alone.Only(keys...); {
		case err == nil:
			known.Items = append(known.Items, member)
		case lenient:
			c.warnings = append(c.warnings, fmt.Sprintf("%signored the %v", prefix, err))
		default:
			return nil, fmt.Errorf("%s%w", prefix, err)
		}
	}
	return known, nil
}

func (c *testCase) readDecision(node *jsontree.Node) error {
	switch decision := node.Get("decision"); {
	case decision == nil:
		return errors.New("a case needs `decision` or `list`")
	case decision.Text != "allow" && decision.Text != "deny":
		return fmt.Errorf(`decision: expected "allow" or "deny", got %.100s`, decision.Append(nil))
	default:
		c.allow = decision.Text == "allow"
	}
	if reasons := node.Get("reason"); reasons != nil {
		if !reasons.Is(jsontree.Array) || slices.ContainsFunc(reasons.Items, func(id jsontree.Node) bool { return id.Kind != jsontree.String }) {
			return fmt.Errorf("reason: expected a list of policy ids, got %.100s", reasons.Append(nil))
		}
		for _, id := range reasons.Items {
			c.reasons = append(c.reasons, id.Text)
		}
	}
	if count := node.Get("num_errors"); count != nil {
		var err error
		if c.numErrors, err = strconv.Atoi(count.Text); err != nil || c.numErrors < 0 || !count.Is(jsontree.Number) {
			return fmt.Errorf("num_errors: expected a whole number from 0, got %.100s", count.Append(nil))
		}
	}
	return nil
}

func (c *testCase) readList(b *policy.Bundle, node, request *jsontree.Node) (err error) {
	for _, key := range []string{"decision", "reason", "num_errors"} {
		if node.Get(key) != nil {
			return fmt.Errorf("a case with `list` takes no `%s`", key)
		}
	}
	for i, member := range request.Items {
		// As on the command line, a bare type stands for any entity of it.
		if (member.Key == "principal" || member.Key == "resource") && member.Kind == jsontree.String && !strings.Contains(member.Text, `"`) {
			request.Items[i] = jsontree.Node{Key: member.Key, Kind: jsontree.Object, Items: []jsontree.Node{{Key: "type", Kind: jsontree.String, Text: member.Text}}}
		}
	}
	if c.query, err = (wire.Decoder{Bundle: b}).Query(request); err != nil {
		return fmt.Errorf("request: %w", err)
	}
	list := node.Get("list")
	if !list.Is(jsontree.Array) {
		return fmt.Errorf("list: expected a list of uids, got %s; write [] for none", list.Kind)
	}
	for i := range list.Items {
		uid, err := cedarjson.UID(&list.Items[i])
		if err != nil {
			return fmt.Errorf("list: item %d: %w", i+1, err)
		}
		c.list = append(c.list, uid)
	}
	return nil
}
