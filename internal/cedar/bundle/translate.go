package bundle

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// maxJSONPolicyBytes allows for the indentation and long keys of JSON.
const maxJSONPolicyBytes = 32 * maxPolicyBytes

// translate turns a JSON policy into Cedar text, so that both syntaxes are checked, hashed and published alike.
func (s *statement) translate(p rawPolicy) error {
	if p.key != nil {
		s.id, s.named = *p.key, true
	}
	if len(p.source) > maxJSONPolicyBytes {
		return fmt.Errorf("it is %d bytes long, and the limit for one policy in JSON is %d", len(p.source), maxJSONPolicyBytes)
	}
	root, err := jsontree.ParseDepth(p.source, maxJSONDepth)
	if err != nil {
		return err
	}
	if root.Kind == jsontree.String {
		return s.readTextMember(root.Text)
	}
	if id := root.Get("annotations").Get(idKey); id.Is(jsontree.String) {
		s.id, s.named = id.Text, true
	}
	policy, found, err := decodePolicy(root)
	if err != nil {
		return err
	}
	var text strings.Builder
	if s.named && root.Get("annotations").Get(idKey) == nil {
		policy.Annotations = slices.Insert(policy.Annotations, 0, ast.AnnotationType{Key: idKey, Value: types.String(s.id)})
	}
	// cedar-go writes each annotation, the effect and each part of the scope on a line of its own.
	principalLine := len(policy.Annotations) + 1
	for i, line := range strings.SplitAfter(string(policy.MarshalCedar()), "\n") {
		if i == principalLine && found.principal {
			line = strings.Replace(line, slotPlaceholder, principalSlot, 1)
		} else if i == principalLine+2 && found.resource {
			line = strings.Replace(line, slotPlaceholder, resourceSlot, 1)
		}
		text.WriteString(line)
	}
	s.text = text.String()
	return nil
}

// readTextMember reads a member of a policy set that is a string of Cedar text.
func (s *statement) readTextMember(given string) error {
	text, err := textfile.Decode([]byte(given))
	if err != nil {
		return err
	}
	rawPolicies := splitText(nil, "", text, &statementCache{})
	if len(rawPolicies) != 1 {
		return fmt.Errorf("the string must hold one policy, and holds %d", len(rawPolicies))
	}
	s.text = string(rawPolicies[0].source)
	if _, annotated := annotatedID(rawPolicies[0].source); s.named && !annotated {
		s.text = fmt.Sprintf("@%s(%s)\n%s", idKey, types.String(s.id).MarshalCedar(), s.text)
	}
	return nil
}

var policyMembers = []string{"effect", "principal", "action", "resource", "conditions", "annotations"}

// decodePolicy has cedar-go decode a policy, after rewriting the valid JSON forms that cedar-go does not know.
func decodePolicy(root *jsontree.Node) (policy *cedarast.Policy, found slots, err error) {
	if err := root.Only(policyMembers...); err != nil {
		return nil, found, fmt.Errorf("not a policy in Cedar's JSON: %w", err)
	}
	for _, key := range policyMembers[:5] {
		if !root.Get(key).Given() {
			return nil, found, fmt.Errorf("not a policy in Cedar's JSON: %q is missing", key)
		}
	}
	for _, key := range policyMembers[1:4] {
		normalizeScope(root.Get(key))
	}
	var principalErr, resourceErr error
	found.principal, principalErr = fillSlot(root.Get("principal"), principalSlot)
	found.resource, resourceErr = fillSlot(root.Get("resource"), resourceSlot)
	if err := errors.Join(principalErr, resourceErr, checkActionScope(root.Get("action"))); err != nil {
		return nil, found, err
	}
	if annotations := root.Get("annotations"); annotations != nil {
		for i := range annotations.Items {
			if bare := &annotations.Items[i]; bare.Kind == jsontree.Null {
				bare.Kind = jsontree.String
			}
		}
	}
	expandCalls(root.Get("conditions"), false)
	budget := maxNodes
	if expandHas(root.Get("conditions"), false, &budget); budget < 0 {
		return nil, found, errTooComplex
	}
	policy = new(cedarast.Policy)
	if err := policy.UnmarshalJSON(root.Append(nil)); err != nil {
		return nil, found, fmt.Errorf("not a policy in Cedar's JSON: %s", shorten(strings.TrimPrefix(err.Error(), "error unmarshalling json: ")))
	}
	return policy, found, nil
}

// shorten keeps both ends of a message whose middle is a long path.
func shorten(message string) string {
	const keep = 150
	if len(message) <= 2*keep {
		return message
	}
	return strings.ToValidUTF8(message[:keep]+" ... "+message[len(message)-keep:], "")
}

// normalizeScope reads "all" as "All", and drops the null members beside "op", as Rust Cedar does.
func normalizeScope(scope *jsontree.Node) {
	op := scope.Get("op")
	if !op.Is(jsontree.String) {
		return
	}
	if op.Text == "all" {
		op.Text = "All"
	}
	scope.Items = slices.DeleteFunc(scope.Items, func(member jsontree.Node) bool { return !member.Given() })
}

// fillSlot replaces a scope's slot with the placeholder, and reports whether there was one. It also refuses members that
// cedar-go would ignore: {"op": "All", "entity": ...} looks as if it named one entity, but matches all.
func fillSlot(scope *jsontree.Node, name string) (bool, error) {
	holder, members := scope, []string{"op", "entity", "slot"}
	switch op := scope.Get("op"); {
	case op.Is(jsontree.String) && op.Text == "is":
		holder, members = scope.Get("in"), []string{"op", "entity_type", "in"}
	case op.Is(jsontree.String) && op.Text == "All":
		members = members[:1]
	}
	if err := scope.Only(members...); err != nil {
		return false, fmt.Errorf("%s: %w", scope.Key, err)
	}
	slot := holder.Get("slot")
	if slot == nil {
		return false, nil
	}
	if !slot.Is(jsontree.String) || slot.Text != name || holder.Get("entity") != nil {
		return false, fmt.Errorf("%s: the slot must be %q, with no entity beside it", scope.Key, name)
	}
	*slot = object("entity", jsontree.Node{Kind: jsontree.String, Key: "type", Text: "Slot"}, jsontree.Node{Kind: jsontree.String, Key: "id"})
	return true, nil
}

func checkActionScope(scope *jsontree.Node) error {
	members := []string{"op", "entity"}
	switch op := scope.Get("op"); {
	case op.Is(jsontree.String) && op.Text == "All":
		members = members[:1]
	case op.Is(jsontree.String) && op.Text == "in" && scope.Get("entity") == nil:
		members[1] = "entities"
	}
	if err := scope.Only(members...); err != nil {
		return fmt.Errorf("action: %w", err)
	}
	return nil
}
