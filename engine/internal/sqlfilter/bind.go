package sqlfilter

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// marking writes a parameter as its number between two marks. Placeholders can only be numbered at the end,
// since parts of the text are repeated or dropped on the way.
type marking struct{ sqldialect.Dialect }

func (marking) Placeholder(n int) string { return mark + strconv.Itoa(n-1) + mark }

// Clause is a condition in two forms.
type Clause struct {
	// SQL has the dialect's placeholders for Args.
	SQL  string
	Args []any
	// One of the Values, as text, stands between each two Pieces.
	Pieces, Values []string
}

// Constant returns the clause that holds for every row, or for none.
func Constant(holds bool) Clause {
	return Clause{SQL: truth(holds), Args: []any{}, Pieces: []string{truth(holds)}, Values: []string{}}
}

func (t *translator) parameter(number string) any {
	n, _ := strconv.Atoi(number)
	return t.args.Values[n]
}

// bind turns the marks into placeholders.
func (t *translator) bind(marked string, skip int) (string, []any) {
	args := sqldialect.Args{Dialect: t.d, Skip: skip, Values: []any{}}
	numbered := map[string]string{}
	pieces := strings.Split(marked, mark)
	for i := 1; i < len(pieces); i += 2 {
		if numbered[pieces[i]] == "" || t.d != sqldialect.Postgres {
			numbered[pieces[i]] = args.Add(t.parameter(pieces[i]))
		}
		pieces[i] = numbered[pieces[i]]
	}
	return strings.Join(pieces, ""), args.Values
}

// leadingTextCasts leaves a cast to text[] alone.
var leadingTextCasts = regexp.MustCompile(`^(?:::text)+($|[^[])`)

// split cuts a condition at its marks, and casts each value from text.
func (t *translator) split(marked string) (pieces, values []string) {
	parts := strings.Split(marked, mark)
	pieces, values = []string{parts[0]}, []string{}
	for i := 1; i < len(parts); i += 2 {
		value, rest := t.parameter(parts[i]), parts[i+1]
		if target := t.castTarget(value); target != "" {
			pieces[len(pieces)-1] += "CAST("
			rest = " AS " + target + ")" + leadingTextCasts.ReplaceAllString(rest, "$1")
		}
		pieces, values = append(pieces, rest), append(values, fmt.Sprint(value))
	}
	return pieces, values
}

// castTarget returns the type that a value, bound as text, must be cast to, or "".
func (t *translator) castTarget(value any) string {
	_, isText := value.(string)
	_, isUnsigned := value.(uint64)
	switch {
	case t.d == sqldialect.Postgres:
		return "text" // The cast to the real type follows. Without this one, some drivers would demand a value of that type.
	case isText:
		return ""
	case t.d == sqldialect.SQLite:
		return "INTEGER"
	case isUnsigned:
		return "UNSIGNED"
	default:
		return "SIGNED"
	}
}
