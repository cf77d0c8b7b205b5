package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"

	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

const (
	principalSlot = "?principal"
	resourceSlot  = "?resource"
	// slotPlaceholder takes the place of a slot, which cedar-go cannot parse.
	slotPlaceholder = `Slot::""`
)

// slots says which of its two possible slots a template has.
type slots struct{ principal, resource bool }

// policyError is a problem in one policy. Its line counts from the policy's first line, which is 0.
type policyError struct {
	line  int
	cause string
}

func (f policyError) Error() string { return f.cause }

func errorAt(text []byte, offset int, format string, args ...any) policyError {
	return policyError{textfile.Line(text, offset) - 1, fmt.Sprintf(format, args...)}
}

// parseText parses one policy or template, as splitText cut it.
func parseText(text []byte) (*ast.Policy, slots, error) {
	if len(text) > maxPolicyBytes {
		return nil, slots{}, fmt.Errorf("it is %d bytes long, and the limit for one policy is %d", len(text), maxPolicyBytes)
	}
	plain, found, err := prepare(text)
	if err != nil {
		return nil, found, err
	}
	var parsed cedarast.Policy
	if err := parsed.UnmarshalCedar(plain); err != nil {
		return nil, found, rewordSyntaxError(plain, err)
	}
	policy := (*ast.Policy)(&parsed)
	return policy, found, checkSize(policy)
}

// prepare rewrites the valid Cedar that cedar-go cannot parse: slots, strings that span lines, and Unicode's white space.
func prepare(text []byte) ([]byte, slots, error) {
	var p preparer
	plain := make([]byte, 0, len(text))
	var last lex.Token
	for token := range lex.Tokens(text) {
		word, err := p.rewrite(token.Kind, token.In(text), string(last.In(text)))
		if err != nil {
			return nil, p.slots, errorAt(text, token.Start, "%s", err)
		}
		plain, last = append(lex.AppendGap(plain, text[last.End:token.Start]), word...), token
	}
	return plain, p.slots, nil
}

type preparer struct {
	slots
	depth     int
	commas    int // seen so far in the scope
	pastScope bool
}

func (p *preparer) rewrite(kind lex.Kind, word []byte, after string) ([]byte, error) {
	switch {
	case kind == lex.BlockComment:
		return nil, errors.New("there are no /* */ comments in Cedar; use //")
	case kind == lex.OpenString:
		return nil, errors.New("a string lacks its closing quote")
	case kind == lex.Slot:
		return []byte(" " + slotPlaceholder), p.add(string(word), !p.pastScope && p.depth == 1 && (after == "==" || after == "in"), p.commas)
	case kind == lex.String:
		return rewriteString(word, after == "like")
	case strings.IndexByte("([{", word[0]) >= 0:
		if p.depth++; p.depth > maxBrackets {
			return nil, fmt.Errorf("brackets are nested more than %d deep", maxBrackets)
		}
		p.pastScope = p.pastScope || word[0] == '{'
	case strings.IndexByte(")]}", word[0]) >= 0:
		p.depth--
	case word[0] == ',' && p.depth == 1:
		p.commas++
	}
	return word, nil
}

// codedStar matches a star written as an escape, such as \x2a. In a pattern, Rust Cedar takes it for a wildcard
// and cedar-go for a plain star.
var codedStar = regexp.MustCompile(`\\(x2[aA]|u\{[0_]*2_*[aA]_*\})`)

func rewriteString(word []byte, isPattern bool) ([]byte, error) {
	if isPattern && codedStar.Match(bytes.ReplaceAll(word, []byte(`\\`), nil)) {
		return nil, errors.New("Cedar's implementations disagree on a star given by its code; write * or \\*") //nolint:staticcheck // A proper name.
	}
	return lex.EscapeString(word)
}

// add records a slot that follows the given number of the scope's commas.
func (s *slots) add(name string, afterOperator bool, commas int) error {
	switch {
	case name == principalSlot && afterOperator && commas == 0:
		s.principal = true
	case name == resourceSlot && afterOperator && commas == 2:
		s.resource = true
	case name == principalSlot || name == resourceSlot:
		return fmt.Errorf("`%s` can stand only in the scope, after `%s ==` or `%[2]s in`", name, name[1:])
	default:
		return fmt.Errorf("`%.100s` is not a slot: Cedar has `%s` and `%s`", name, principalSlot, resourceSlot)
	}
	return nil
}

// conjunction joins the when and unless clauses as Cedar evaluates them.
func conjunction(conditions []ast.ConditionType) ast.IsNode {
	joined := ast.True()
	for i, condition := range conditions {
		clause := ast.NewNode(condition.Body)
		if condition.Condition == ast.ConditionUnless {
			clause = ast.Not(clause)
		}
		if i > 0 {
			clause = joined.And(clause)
		}
		joined = clause
	}
	return joined.AsIsNode()
}
