package bundle

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
)

var (
	syntaxError = regexp.MustCompile(`(?s)^(?:parse error at )?<input>:(\d+):(\d+)(?: "(?:[^"\\]|\\.)*")?: (.*)$`)
	wrongToken  = regexp.MustCompile(`(?s)^(?:exact )?got (.*) want (\S+)$`)
	// cedar-go places these errors at the token after the one at fault.
	reportedLate = regexp.MustCompile(`^(exact got|unexpected|expected|invalid primary|duplicate|.* is not a |.* expects )`)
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

// rewordSyntaxError rewords an error of cedar-go's parser, and moves it to the token at fault.
func rewordSyntaxError(text []byte, err error) policyError {
	match := syntaxError.FindStringSubmatch(err.Error())
	if match == nil {
		return policyError{cause: fmt.Sprintf("syntax error: %.200s", err)}
	}
	line, _ := strconv.Atoi(match[1])
	column, _ := strconv.Atoi(match[2])
	cause, offset := match[3], offsetOf(text, line, column)
	var offending lex.Token
	for token := range lex.Tokens(text) {
		if token.Start > offset || token.Start == offset && reportedLate.MatchString(cause) {
			break
		}
		offending = token
	}
	kind, _, _ := strings.Cut(cause, ":")
	if tokens := wrongToken.FindStringSubmatch(cause); tokens != nil && tokens[1] == "" {
		cause = fmt.Sprintf("expected `%s` after `%.100s`", tokens[2], offending.In(text))
	} else if tokens != nil {
		cause = fmt.Sprintf("expected `%s`, found `%.100s`", tokens[2], tokens[1])
	} else if expected := expectations[kind]; expected != "" {
		cause = fmt.Sprintf("expected %s, found `%.100s`", expected, offending.In(text))
	} else if cause == "unexpected token" {
		cause = fmt.Sprintf("unexpected `%.100s`", offending.In(text))
	}
	return errorAt(text, offending.Start, "syntax error: %.300s", cause)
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
