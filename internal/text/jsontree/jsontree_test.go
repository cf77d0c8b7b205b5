package jsontree

import (
	"strings"
	"testing"
)

func TestParseKeepsEveryDigit(t *testing.T) {
	const text = `{"a":[9223372036854775807,1.50,true,null,"é\n"],"b":{}}`
	root, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	if got := string(root.Append(nil)); got != text {
		t.Errorf("got %s", got)
	}
}

func TestParseNamesLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                        "got nothing",
		"{\"a\":1,\n}":            "line 1: invalid JSON: a comma may not come last in an object or array",
		"{\"a\":1,\n\"a\":2}":     `line 2: invalid JSON: duplicate object member name "a"`,
		"[1,\n\n":                 "unexpected EOF",
		"{} {}":                   "text follows",
		"\"\xff\"":                "invalid UTF-8",
		strings.Repeat("[", 5000): "the limit is 64 levels",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}
