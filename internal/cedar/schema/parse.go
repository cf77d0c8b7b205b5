package schema

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	cedarschema "github.com/cedar-policy/cedar-go/x/exp/schema"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/text/suggest"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

const placeholderAdvice = "Cedar has no unspecified entities, so if there is no real one, declare a placeholder entity type, " +
	"such as `entity Unspecified;`, and list that"

// Parse reads a schema in either of Cedar's syntaxes. Its error is a problem.List, with the name as the file.
func Parse(name string, data []byte) (*Schema, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, problem.List{problem.From(name, err)}
	}
	r := &reader{file: name, text: text}
	s, err := r.read()
	if err != nil {
		cause := withoutShapeKey.Replace(err.Error())
		r.add(r.lineOfQuoted(cause), "%.500s", cause)
	}
	if r.problems != nil {
		slices.SortFunc(r.problems, func(a, b problem.Problem) int { return cmp.Or(a.Line-b.Line, strings.Compare(a.Cause, b.Cause)) })
		return nil, slices.Compact(r.problems)
	}
	return s, nil
}

type reader struct {
	file     string
	text     []byte
	mentions []mention // filled on first use
	problems problem.List
}

func (r *reader) add(line int, format string, args ...any) {
	r.problems = append(r.problems, problem.Problem{File: r.file, Line: line, Cause: fmt.Sprintf(format, args...)})
}

// read adds what is wrong to r.problems where it can, and returns any other failure as an error.
func (r *reader) read() (s *Schema, err error) {
	defer problem.Recover(&err)
	var parsed *cedarschema.Schema
	var json []byte
	if lex.IsJSON(r.text) {
		parsed, json, err = r.parseJSON()
	} else {
		parsed = r.parseCedar()
	}
	if parsed == nil {
		return nil, err
	}
	if r.checkDeclarations(parsed.AST()); r.problems != nil {
		return nil, nil
	}
	resolved, err := parsed.Resolve()
	if err == nil {
		err = unwrapShapes(resolved)
	}
	if err == nil && json == nil {
		json, err = parsed.MarshalJSON()
	}
	if err != nil {
		return nil, err
	}
	s = fromResolved(resolved)
	s.text, s.json, s.digest = string(r.text), json, s.computeDigest()
	return s, nil
}

// CheckNotEmpty returns a problem.List, with the name as the file, if the schema declares no entity type and no action.
func (s *Schema) CheckNotEmpty(name string) error {
	if len(s.Entities())+len(s.Actions()) > 0 {
		return nil
	}
	return problem.List{{File: name, Cause: "the schema is empty: it declares no entity types and no actions"}}
}

func (r *reader) parseCedar() *cedarschema.Schema {
	var plain []byte // without Unicode's white space, which only Rust Cedar skips
	depth, end := 0, 0
	for token := range lex.Tokens(r.text) {
		word := token.In(r.text)
		if token.Kind == lex.String {
			var err error
			if word, err = lex.EscapeString(word); err != nil {
				r.add(textfile.Line(r.text, token.Start), "%s", err)
				return nil
			}
		}
		plain, end = append(lex.AppendGap(plain, r.text[end:token.Start]), word...), token.End
		switch r.text[token.Start] {
		case '{', '<':
			depth++
		case '}', '>':
			depth = max(depth-1, 0)
		}
		if depth > 2*maxTypeDepth { // cedar-go's parser recurses.
			r.add(textfile.Line(r.text, token.Start), "types are nested more than %d deep", maxTypeDepth)
			return nil
		}
	}
	parsed := new(cedarschema.Schema)
	if err := parsed.UnmarshalCedar(plain); err != nil {
		r.addSyntaxError(err.Error())
		return nil
	}
	return parsed
}

var (
	placedError   = regexp.MustCompile(`(?s)^(?:<input>)?:?(\d+):\d+: (.*)$`)
	wrongKeyword  = regexp.MustCompile(`^expected (?:declaration|'principal').* "(\w+)"$`)
	declaredTwice = regexp.MustCompile(`^\w+ (".*") is declared twice$`)
	keywords      = []string{"namespace", "entity", "action", "type", "principal", "resource", "context"}
)

func (r *reader) addSyntaxError(message string) {
	match := placedError.FindStringSubmatch(message)
	if match == nil {
		r.add(0, "%.300s", message)
		return
	}
	line, _ := strconv.Atoi(match[1])
	cause := fmt.Sprintf("%.300s", match[2])
	if word := wrongKeyword.FindStringSubmatch(cause); word != nil {
		cause += suggest.Hint(word[1], slices.Values(keywords))
	} else if twice := declaredTwice.FindStringSubmatch(cause); twice != nil {
		name, _ := strconv.Unquote(twice[1])
		line = r.lastDeclaration(name, line) // cedar-go has already moved on to the next one.
	} else if strings.HasPrefix(cause, "appliesTo must include") || strings.HasSuffix(cause, "types must not be empty") {
		cause += ": " + placeholderAdvice
	}
	r.add(line, "%s", cause)
}
