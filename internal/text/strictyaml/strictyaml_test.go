package strictyaml

import (
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

func TestDecodeReportsEveryProblemWithItsLine(t *testing.T) {
	var node yaml.Node
	if err := yaml.Unmarshal([]byte("timout: 1s\ntables:\n  a:\n    - {colum: x}\nretries: many\ntimeout: 5\ncommand: run it\nenv: [a]\n"), &node); err != nil {
		t.Fatal(err)
	}
	var config struct {
		Timeout time.Duration
		Retries int
		Command []string
		Env     map[string]string
		Tables  map[string][]struct {
			Name string `yaml:"column"`
		}
	}
	err := Decode(&node, &config)
	for _, want := range []string{
		"line 1: unknown key \"timout\"; did you mean `timeout`?",
		"line 4: unknown key \"colum\"; did you mean `column`?",
		"line 5: expected a whole number, got `many`",
		"line 6: expected a time such as 250ms or 5s, got `5`",
		"line 7: expected a list such as [a, b], got `run it`",
		"line 8: expected keys and values, got a list",
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSyntaxErrorsNameTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"a:\n\tb: c\nd: e":                            "line 2: the indentation has a tab",
		"a:\n  b: c\n\td: e":                          "line 3: the indentation has a tab",
		"a:\n  b:\n    c: d\n    e: f\n   g: h\ni: j": "line 5: the indentation does not line up",
		"a: b\n  c: d\ne: f":                          "line 2: the indentation does not line up",
		"a:\n  - b\n  c: d":                           "line 3: the indentation does not line up",
		"a:\n  b: { c: ${D} }\ne: f":                  "line 2: inside { } or [ ], put quotes",
		"a: b\nc: [d, e\nf: g":                        "line 2: a [ ] lacks",
		"a: {b: c\nd: e":                              "line 1: a { } lacks",
		"a: b\nc: \"C:\\Users\"":                      "line 2: a backslash",
		"a: \"secret\nb: c\nd: e":                     "line 1: a quote opens here",
		"a: b\nc: \"secret\nd: e\nf: \"g\"\n":         "line 2: a quote opens here",
		"a: 'it's secret'\nb: c":                      "line 1: text follows a closing quote",
		"a: b\nc:secret\nd: e":                        "line 2: expected `key: value`",
		"a = secret\n\nb: c":                          "line 1: expected `key: value`",
		"a:\n  b:secret\n  c: d":                      "line 2: expected `key: value`",
		"a:\u00a0b\nc: d":                             "line 1: it has a no-break space",
		"a: b\nc: top: secret":                        "line 2: a value holds a colon",
		"a: b\nc: @secret":                            "line 2: a value starts with a character",
		"a: b\nc: *secret\nd: e":                      "line 2: a value that starts with *",
		"a: b\nc: d\x1b\ne: f":                        "line 2: it holds a control character",
		"```yaml\na: b\n```":                          "line 1: a Markdown fence",
		"a: b\nc: !x!y d":                             "line 2: this is not valid YAML: found undefined tag handle",
	} {
		if _, err := Documents([]byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
