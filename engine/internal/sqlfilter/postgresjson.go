package sqlfilter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// A column of Postgres's type json keeps text that jsonb would change, or that fails a statement which looks into it.
// This file rewrites such text, so that its jsonb means to SQL what the text means to the loader.

// nulSubstitute stands for NUL, which Postgres's text cannot hold. It is made of characters that Unicode keeps for a program's own use.
const nulSubstitute = "\ufdd0\ufdef\ufdd7"

const jsonStringPattern = `"(?:[^"\\]|\\.)*"`

// inPlainJSON returns the condition under which jsontree.Parse takes a json column, and next holds of its value.
func (t *translator) inPlainJSON(column sqldialect.Expr, next func(root jsonNode) string) string {
	replace := func(text, pattern, with string) string {
		return fmt.Sprintf("regexp_replace(%s, %s::text, %s::text, 'g')", text, t.args.Add(pattern), t.args.Add(with))
	}
	skeleton := func(text string) string { return replace(text, jsonStringPattern+`|[^]["{}:]+`, "") }
	// With escaped backslashes spelt another way, each backslash starts an escape.
	text := fmt.Sprintf("replace(%s, chr(92) || chr(92), chr(92) || 'u005c')", t.d.Text(column))
	sound := and(
		replace(text, `(?i)\\ud[89ab]..\\ud[c-f]`, "")+" !~* "+t.args.Add(`\\ud[89a-f]`)+"::text",
		skeleton(text)+" ~ "+t.args.Add("^"+strings.Repeat(`(?::|[[{]`, jsontree.MaxDepth)+":*"+strings.Repeat(`[]}])*`, jsontree.MaxDepth)+"$")+"::text")
	// A number that is no Long becomes 0.5, since jsonb would take 1e2 for 100 and fail on 1e999999. JSON never holds chr(1), so that can mark them.
	marked := replace(replace(text, `\\u0000`, nulSubstitute), "("+jsonStringPattern+`)|[0-9]+[.eE][-+.eE0-9]*|[0-9]{20,}`, "\\1\x01")
	value := when(sound, fmt.Sprintf("replace(replace(%s, chr(34) || chr(1), chr(34)), chr(1), '0.5')::jsonb", marked))

	t.inPlainJSONs++
	defer func() { t.inPlainJSONs-- }()
	return t.existsIn("(SELECT "+value+" AS v OFFSET 0)", func(alias string) string {
		// jsonb drops a repeated key.
		return and("length("+skeleton(alias+".v::text")+") = length("+skeleton(text)+")", next(t.jsonAt(alias+".v")))
	})
}

// checkComparable notes a gap for known texts that a string from inPlainJSON cannot be compared with.
func (t *translator) checkComparable(texts ...string) {
	if t.inPlainJSONs > 0 && slices.ContainsFunc(texts, func(text string) bool { return strings.ContainsAny(text, "\x00"+nulSubstitute) }) {
		t.noteGap("it compares a json column with text that holds a NUL or a Unicode noncharacter")
	}
}
