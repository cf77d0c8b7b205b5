package bundle

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

var (
	missingOnEntity = regexp.MustCompile("(?s)^attribute `(.*)` on entity type `(.*)` not found$")
	missingInRecord = regexp.MustCompile("(?s)^attribute `(.*)` in context for .* not found$")
	unguarded       = regexp.MustCompile("(?s)^unable to guarantee safety of access to (optional attribute|tag) (`.*?`(?: on entity type `.*`)?)")
	plainTypeNames  = strings.NewReplacer(
		"__cedar::internal::AnyEntity", "an entity", "__cedar::internal::OpenRecord{}", "a record",
		"Set<__cedar::internal::AnyEntity>", "a set of entities", "Set<__cedar::internal::Any>", "a set",
		"__cedar::internal::True", "Bool", "__cedar::internal::False", "Bool", "__cedar::internal::", "",
		"error during extension function argument validation: ", "", "`\" +", "`\"+",
	)
)

// reword adds a suggestion or advice to an error of cedar-go's validator.
func reword(cause string, action *schema.Action, declared *schema.Schema) string {
	if match := missingOnEntity.FindStringSubmatch(cause); match != nil {
		path, hint := strings.Split(match[1], "."), ""
		if entity := declared.Entity(types.EntityType(match[2])); entity != nil {
			record := entity.Attrs
			if len(path) == 2 && record.Field(types.String(path[0])).Is(schema.Record) {
				record = record.Field(types.String(path[0]))
			}
			hint = record.Hint(types.String(path[len(path)-1]))
		}
		return fmt.Sprintf("entity type `%s` has no attribute `%.200s`%s", match[2], match[1], hint)
	}
	if match := missingInRecord.FindStringSubmatch(cause); match != nil {
		// cedar-go blames the context for any record that is not directly an entity's attribute.
		return fmt.Sprintf("attribute `%.200s` is not in the record, or the context of %s, that it is read from%s",
			match[1], action.UID, declared.FieldHint(types.String(match[1]), action))
	}
	if match := unguarded.FindStringSubmatch(cause); match != nil && match[1] == "tag" {
		return fmt.Sprintf("the tag %.300s may be absent; test it first with `hasTag`", match[2])
	} else if match != nil {
		return fmt.Sprintf("the optional attribute %.300s may be absent; test it first with `has`", match[2])
	}
	return fmt.Sprintf("%.500s", plainTypeNames.Replace(cause))
}

// locatingBudget is the most bytes that locate may check again for one policy.
const locatingBudget = 1 << 20

// locate finds the line of each type error, since cedar-go keeps no positions in expressions.
// It checks the first line of the policy, then the first two, and so on, until the error appears.
func locate(causes []string, text []byte, check func(*ast.Policy) []string) []policyError {
	if causes == nil {
		return nil
	}
	var errs []policyError
	budget := locatingBudget
	for end, closers := range lineEnds(text) {
		if budget -= end; budget < 0 || len(causes) == 0 {
			break
		}
		beginning, _, err := parseText(slices.Concat(text[:end], closers))
		if err != nil {
			continue
		}
		for _, cause := range check(beginning) {
			if at := slices.Index(causes, cause); at >= 0 {
				errs, causes = append(errs, errorAt(text, end, "%s", cause)), slices.Delete(causes, at, at+1)
			}
		}
	}
	for _, cause := range causes {
		errs = append(errs, policyError{cause: cause})
	}
	return errs
}

// completions holds, for each token that opens something, the token that continues it and a way to finish it.
var completions = map[string]struct{ next, rest string }{
	"(": {")", ")"}, "[": {"]", "]"}, "{": {"}", "}"},
	"if": {"then", " then true else true"}, "then": {"else", " else true"},
}

// lineEnds lists the end of the last operand on each line, with the text that would complete the policy from there.
func lineEnds(text []byte) func(yield func(end int, closers []byte) bool) {
	return func(yield func(int, []byte) bool) {
		var open, openAtEnd []string
		end, last := 0, 0
		flush := func() bool {
			var closers []byte
			for _, opener := range slices.Backward(openAtEnd) {
				closers = append(closers, completions[opener].rest...)
			}
			return yield(end, append(closers, ';'))
		}
		for token := range lex.Tokens(text) {
			if slices.Contains(text[last:token.Start], '\n') && end > 0 {
				if !flush() {
					return
				}
				end = 0
			}
			word := string(token.In(text))
			if len(open) > 0 && completions[open[len(open)-1]].next == word {
				open = open[:len(open)-1]
			}
			if _, opens := completions[word]; opens {
				open = append(open, word)
			} else if endsOperand(token.Kind, word) {
				end, openAtEnd = token.End, append(openAtEnd[:0], open...)
			}
			last = token.End
		}
		flush()
	}
}

func endsOperand(kind lex.Kind, word string) bool {
	if kind == lex.Symbol {
		return word == ")" || word == "]" || word == "}"
	}
	return word != "else" && word != "when" && word != "unless"
}
