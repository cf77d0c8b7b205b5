package strictyaml

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Documents parses UTF-8 text. A syntax error names its line and likely cause, and never quotes the line, which may hold a secret.
func Documents(text []byte) ([]*yaml.Node, error) {
	documents, err := parse(string(text))
	if err == nil {
		return documents, nil
	}
	number, cause := diagnose(slices.Collect(strings.Lines(string(text))))
	return nil, fmt.Errorf("line %d: %s", number, cause)
}

func parse(text string) ([]*yaml.Node, error) {
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		document := new(yaml.Node)
		if err := decoder.Decode(document); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, err
		}
		documents = append(documents, document)
	}
}

// failure returns the parser's message for the lines, or "". It puts a blank line first, because the message for an error
// on the very first line would depend on how many lines follow.
func failure(lines []string) string {
	if _, err := parse("\n" + strings.Join(lines, "")); err != nil {
		return err.Error()
	}
	return ""
}

const openQuote = "found unexpected end of stream"

var (
	parserPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
	keyOrComment = regexp.MustCompile(`:(\s|$)|^\s*(#|-|$)`)
)

// diagnose finds the line of a syntax error, since the parser names only the start of the enclosing block, or no line.
// It searches for the shortest beginning of the text that gives the same message as the whole.
func diagnose(lines []string) (number int, cause string) {
	message := failure(lines)
	at := sort.Search(len(lines)-1, func(i int) bool { return failure(lines[:i+1]) == message })
	if strings.HasSuffix(failure(lines[:at]), openQuote) { // The real error is an unclosed quote further up.
		return diagnose(lines[:at])
	}
	problem := parserPrefix.ReplaceAllString(message, "")
	if strings.HasPrefix(problem, "mapping values") { // If the line before lacks its colon, the parser joins the two.
		for i, line := range slices.Backward(lines[:at]) {
			if trimmed := strings.TrimSpace(line); trimmed == "" || trimmed[0] == '#' {
				continue
			}
			if !keyOrComment.MatchString(line) {
				at, problem = i, "could not find expected ':'"
			}
			break
		}
	}
	return at + 1, explain(problem, lines[at])
}

// causes explains the parser's messages. The first row whose patterns match both the message and the line is used.
// An empty pattern matches anything.
var causes = []struct{ problem, line, cause string }{
	{"", "^```", "a Markdown fence is not YAML; remove it"},
	{`tab character|cannot start`, `^ *\t`, "the indentation has a tab; use spaces"},
	{`expected ':'|mapping values|expected key`, `:\x{a0}|^ *\x{a0}`, "it has a no-break space, as text from a web page may; use a plain space"},
	{`expected ',' or`, `\$\{`, "inside { } or [ ], put quotes around a value with ${NAME}"},
	{`expected ',' or '}'`, "", "a { } lacks a comma or its closing brace"},
	{`expected ',' or ']'`, "", "a [ ] lacks a comma or its closing bracket"},
	{openQuote, "", "a quote opens here and is not closed"},
	{`escape|hexdecimal`, "", "a backslash between double quotes starts an escape; use single quotes, as for a Windows path"},
	{`expected ':'`, "", "expected `key: value`, with a space after the colon"},
	{`mapping values`, `: .*:(\s|$)`, "a value holds a colon and a space; put it in quotes"},
	{`expected key`, `: +("[^"]*"|'[^']*') *[^\s#]`, "text follows a closing quote; put the whole value in one pair of quotes"},
	{`mapping values|expected key|expected '-'|document start`, "", "the indentation does not line up with the lines above"},
	{`unknown anchor`, "", "a value that starts with * names an anchor, and there is none of that name; put text in quotes"},
	{`cannot start|alphabetic or numeric|comment or line break|sequence entries`, "", "a value starts with a character that YAML reserves; put it in quotes"},
	{`control characters`, "", "it holds a control character; remove it"},
}

func explain(problem, line string) string {
	for _, c := range causes {
		if regexp.MustCompile(c.problem).MatchString(problem) && regexp.MustCompile(c.line).MatchString(line) {
			return c.cause
		}
	}
	return "this is not valid YAML: " + problem
}
