package upstream

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

// readAnswer reads a decision in the form of cedar-agent, of Rust Cedar's bindings or of Shingle itself.
func readAnswer(body []byte, b *policy.Bundle) (engine.Answer, error) {
	root, err := jsontree.Parse(body)
	if err != nil {
		return engine.Answer{}, err
	}
	if kind := root.Get("type"); root.Get("error").Given() || kind.Is(jsontree.String) && kind.Text == "failure" {
		return engine.Answer{}, fmt.Errorf("it reports a failure: %s", shorten(messageOf(body)))
	}
	response := cmp.Or(root.Get("response"), root)
	decision := response.Get("decision")
	if !decision.Is(jsontree.String) || !strings.EqualFold(decision.Text, "allow") && !strings.EqualFold(decision.Text, "deny") {
		return engine.Answer{}, errors.New(`its "decision" is neither "allow" nor "deny"`)
	}
	answer := engine.Answer{Allow: strings.EqualFold(decision.Text, "allow")}
	err = readDiagnostics(&answer, cmp.Or(response.Get("diagnostics"), response), b)
	return answer, err
}

func readDiagnostics(answer *engine.Answer, diagnostics *jsontree.Node, b *policy.Bundle) error {
	reasons, errs := cmp.Or(diagnostics.Get("reason"), diagnostics.Get("reasons")), diagnostics.Get("errors")
	if reasons.Given() && !reasons.Is(jsontree.Array) || errs.Given() && !errs.Is(jsontree.Array) {
		return errors.New("its reasons and errors must be arrays")
	}
	for _, item := range itemsOf(reasons) {
		id := policyIn(&item)
		if !id.Is(jsontree.String) {
			return errors.New("one of its reasons is not a policy id")
		}
		answer.Reasons = append(answer.Reasons, policyID(id.Text, b))
	}
	for _, item := range itemsOf(errs) {
		if id := policyIn(&item); item.Is(jsontree.Object) && id.Is(jsontree.String) {
			answer.Errors = append(answer.Errors, engine.PolicyError{Policy: id.Text, Message: messageIn(&item)})
		} else {
			answer.Errors = append(answer.Errors, policyError(messageIn(&item), b))
		}
	}
	return nil
}

func itemsOf(array *jsontree.Node) []jsontree.Node {
	if array == nil {
		return nil
	}
	return array.Items
}

func policyIn(item *jsontree.Node) *jsontree.Node {
	return cmp.Or(item.Get("policyId"), item.Get("policy"), item)
}

// policyID undoes the escapes with which Rust prints an id, unless the bundle has a policy with exactly that id.
func policyID(printed string, b *policy.Bundle) string {
	if strings.Contains(printed, `\`) && compiled(b).Policy(printed) == nil {
		if uid, err := cedarjson.ParseUID(`T::"` + printed + `"`); err == nil {
			return string(uid.ID)
		}
	}
	return printed
}

// policyError finds the policy that one of Rust Cedar's error messages is about. If there is none, the id stays empty.
func policyError(text string, b *policy.Bundle) engine.PolicyError {
	_, rest, _ := strings.Cut(text, "while evaluating policy ")
	separator := ", encountered the following error: " // The wording of early versions.
	if quoted, is := strings.CutPrefix(rest, "`"); is {
		rest, separator = quoted, "`: "
	}
	id, message, found := strings.Cut(rest, separator)
	if !found {
		return engine.PolicyError{Message: text}
	}
	return engine.PolicyError{Policy: policyID(id, b), Message: message}
}
