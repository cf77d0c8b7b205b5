package bundle

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	cedarast "github.com/cedar-policy/cedar-go/ast"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/lex"
	"github.com/shingle-authz/shingle/internal/textfile"
)

// Parsing, validation and evaluation all recurse, and a stack overflow cannot be recovered from.
const (
	maxPolicyBytes = 1 << 20
	maxBrackets    = 500
	maxDepth       = 10_000
	maxNodes       = 1_000_000
)

const (
	principalSlot = "?principal"
	resourceSlot  = "?resource"
	// standIn takes the place of a slot, which cedar-go cannot parse.
	standIn = `Slot::""`
)

var errTooComplex = fmt.Errorf("its conditions are too complex: the limits are %d operators deep and %d in all", maxDepth, maxNodes)

// slots says which of its two possible slots a template has.
type slots struct{ principal, resource bool }

// fault is a problem in one policy. Its line counts from the policy's first, which is 0.
type fault struct {
	line  int
	cause string
}

func (f fault) Error() string { return f.cause }

func faultAt(text []byte, offset int, format string, args ...any) fault {
	return fault{textfile.Line(text, offset) - 1, fmt.Sprintf(format, args...)}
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
		return nil, found, syntaxFault(plain, err)
	}
	policy := (*ast.Policy)(&parsed)
	return policy, found, checkSize(policy)
}

// prepare rewrites what is Cedar but unknown to cedar-go: slots, strings that span lines, and Unicode's white space.
func prepare(text []byte) ([]byte, slots, error) {
	var found slots
	plain := make([]byte, 0, len(text))
	var last lex.Token
	depth, commas := 0, 0
	for token := range lex.Tokens(text) {
		plain = appendGap(plain, text[last.End:token.Start])
		word := token.In(text)
		switch {
		case token.Kind == lex.BlockComment:
			return nil, found, faultAt(text, token.Start, "Cedar has no /* */ comments; use //")
		case token.Kind == lex.OpenString:
			return nil, found, faultAt(text, token.Start, "a string lacks its closing quote")
		case token.Kind == lex.Slot:
			after := string(last.In(text))
			if err := found.add(string(word), depth == 1 && (after == "==" || after == "in"), commas); err != nil {
				return nil, found, faultAt(text, token.Start, "%s", err)
			}
			word = []byte(" " + standIn)
		case token.Kind == lex.String && bytes.IndexByte(word, '\n') >= 0:
			if bytes.Contains(bytes.ReplaceAll(word, []byte(`\\`), nil), []byte("\\\n")) {
				return nil, found, faultAt(text, token.Start, "a backslash cannot end a line of a string")
			}
			word = append(escapeLineBreaks(word), bytes.Repeat([]byte("\n"), bytes.Count(word, []byte("\n")))...)
		case strings.IndexByte("([{", word[0]) >= 0:
			if depth++; depth > maxBrackets {
				return nil, found, faultAt(text, token.Start, "brackets are nested more than %d deep", maxBrackets)
			}
			if word[0] == '{' {
				commas = -maxPolicyBytes // The scope is over.
			}
		case strings.IndexByte(")]}", word[0]) >= 0:
			depth--
		case word[0] == ',' && depth == 1:
			commas++
		}
		plain, last = append(plain, word...), token
	}
	return plain, found, nil
}

// appendGap keeps only the line breaks of the space between two tokens.
func appendGap(plain, gap []byte) []byte {
	if len(gap) == 0 {
		return plain
	}
	for _, c := range gap {
		if c == '\n' {
			plain = append(plain, c)
		}
	}
	return append(plain, ' ')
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

var (
	syntaxError = regexp.MustCompile(`(?s)^(?:parse error at )?<input>:(\d+):(\d+)(?: "(?:[^"\\]|\\.)*")?: (.*)$`)
	wrongToken  = regexp.MustCompile(`(?s)^(?:exact )?got (.*) want (\S+)$`)
	// cedar-go places these errors at the token after the one at fault.
	placedLate = regexp.MustCompile(`^(exact got|unexpected|expected|invalid primary|duplicate|.* is not a |.* expects )`)
)

var expectations = map[string]string{
	"invalid primary":          "an expression",
	"expected ident":           "a name",
	"expected string":          "a string",
	"expected string literal":  "a string",
	"expected ident or string": "a name or a string",
	"expected ident after dot": "a name",
	"unexpected effect":        "`permit` or `forbid`",
}

// syntaxFault rewords an error of cedar-go's parser, and moves it to the token at fault.
func syntaxFault(text []byte, err error) fault {
	match := syntaxError.FindStringSubmatch(err.Error())
	if match == nil {
		return fault{cause: fmt.Sprintf("syntax error: %.200s", err)}
	}
	line, _ := strconv.Atoi(match[1])
	column, _ := strconv.Atoi(match[2])
	cause, offset := match[3], offsetOf(text, line, column)
	var culprit lex.Token
	for token := range lex.Tokens(text) {
		if token.Start > offset || token.Start == offset && placedLate.MatchString(cause) {
			break
		}
		culprit = token
	}
	kind, _, _ := strings.Cut(cause, ":")
	if tokens := wrongToken.FindStringSubmatch(cause); tokens != nil && tokens[1] == "" {
		cause = fmt.Sprintf("expected `%s` after `%.100s`", tokens[2], culprit.In(text))
	} else if tokens != nil {
		cause = fmt.Sprintf("expected `%s`, found `%.100s`", tokens[2], tokens[1])
	} else if expected := expectations[kind]; expected != "" {
		cause = fmt.Sprintf("expected %s, found `%.100s`", expected, culprit.In(text))
	} else if cause == "unexpected token" {
		cause = fmt.Sprintf("unexpected `%.100s`", culprit.In(text))
	}
	return faultAt(text, culprit.Start, "syntax error: %.300s", cause)
}

func offsetOf(text []byte, line, column int) int {
	for offset, r := range string(text) {
		if line == 1 {
			if column--; column <= 0 {
				return offset
			}
		} else if r == '\n' {
			line--
		}
	}
	return len(text)
}

// checkSize counts nodes as later walks meet them. `has a.b` and `is T in e` repeat their operand, so nesting them doubles the work.
func checkSize(policy *ast.Policy) error {
	budget := maxNodes
	var fits func(node ast.IsNode, depth int) bool
	fits = func(node ast.IsNode, depth int) bool {
		budget--
		ok := budget >= 0 && depth <= maxDepth
		if isIn, repeats := node.(ast.NodeTypeIsIn); repeats && ok {
			ok = fits(isIn.Left, depth+1)
		}
		root := true
		ast.Inspect(ast.NewNode(node), func(child ast.IsNode) bool {
			descend := root
			if root = false; !descend && ok {
				ok = fits(child, depth+1)
			}
			return descend
		})
		return ok
	}
	if !fits(conjunction(policy.Conditions), 1) {
		return errTooComplex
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
