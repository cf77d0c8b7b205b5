package capture

import (
	"regexp"
	"slices"
	"strings"
)

// token is a name, a string or one other character of Postgres's SQL.
type token struct {
	kind tokenKind
	text string // a name as the catalogue spells it, or what stands between a string's quotes
}

type tokenKind uint8

const (
	symbol tokenKind = iota
	word
	quotedName
	stringLiteral
)

func (t token) isName() bool { return t.kind == word || t.kind == quotedName }

// is reports whether the token is one of these keywords or symbols.
func (t token) is(texts ...string) bool {
	return (t.kind == word || t.kind == symbol) && slices.Contains(texts, t.text)
}

var (
	nextToken = regexp.MustCompile(`(?s)^(?:(\s+|--[^\n\r]*)|[eE]'((?:[^'\\]|\\.|'')*)'|'((?:[^']|'')*)'|"((?:[^"]|"")*)"` +
		`|([A-Za-z_[:^ascii:]][\w$[:^ascii:]]*)|(\$(?:[A-Za-z_[:^ascii:]][\w[:^ascii:]]*)?\$)|/\*|.)`)
	upperCase = regexp.MustCompile(`[A-Z]+`)
)

func tokenize(sql string) []token {
	var tokens []token
	for sql != "" {
		match := nextToken.FindStringSubmatch(sql)
		whole, blank, text, quoted, plain, dollarTag := match[0], match[1], match[2]+match[3], match[4], match[5], match[6]
		sql = sql[len(whole):]
		switch {
		case blank != "":
		case whole == "/*":
			sql = afterComment(sql)
		case dollarTag != "":
			text, sql, _ = strings.Cut(sql, dollarTag)
			tokens = append(tokens, token{stringLiteral, text})
		case text != "":
			tokens = append(tokens, token{stringLiteral, strings.ReplaceAll(text, "''", "'")})
		case quoted != "":
			tokens = append(tokens, token{quotedName, strings.ReplaceAll(quoted, `""`, `"`)})
		case plain != "": // Postgres folds only ASCII letters.
			tokens = append(tokens, token{word, upperCase.ReplaceAllStringFunc(plain, strings.ToLower)})
		default:
			tokens = append(tokens, token{symbol, whole})
		}
	}
	return tokens
}

// afterComment skips the rest of a comment, in which others may be nested.
func afterComment(sql string) string {
	for depth := 1; depth > 0 && sql != ""; {
		switch {
		case strings.HasPrefix(sql, "/*"):
			depth, sql = depth+1, sql[2:]
		case strings.HasPrefix(sql, "*/"):
			depth, sql = depth-1, sql[2:]
		default:
			sql = sql[1:]
		}
	}
	return sql
}

// names lists objects for a catalogue query. A schema is "" where the SQL gave none.
type names struct{ schemas, names []string }

func (n *names) add(schema, name string) {
	n.schemas, n.names = append(n.schemas, schema), append(n.names, name)
}

// mentions lists what some SQL may read. It may list too much: a column that is named like a table can count as that table.
type mentions struct {
	relations, functions names
	dynamic              bool // it has EXECUTE, so it can read tables that it does not name
}

func (m *mentions) scan(sql string) {
	tokens := slices.Concat([]token{{}}, tokenize(sql), []token{{}})
	dynamic := slices.Contains(tokens, token{word, "execute"})
	m.dynamic = m.dynamic || dynamic
	inQuery := false
	for i := 1; i < len(tokens)-1; i++ {
		if dynamic && tokens[i].kind == stringLiteral {
			m.scan(tokens[i].text)
		}
		if !tokens[i].isName() {
			continue
		}
		inQuery = inQuery || tokens[i].is("from", "table")
		before, schema := tokens[i-1], ""
		for tokens[i+1].is(".") && tokens[i+2].isName() {
			schema, i = tokens[i].text, i+2
		}
		name := tokens[i].text
		switch {
		case tokens[i+1].is("("):
			m.functions.add(schema, name)
		case schema != "" || before.is("."): // Postgres reads docs.visible as visible(docs), if there is no such column.
			m.functions.add("", name)
		}
		if inQuery && before.is("from", "join", "only", "table", ",", "(") {
			m.relations.add(schema, name)
		}
	}
}
