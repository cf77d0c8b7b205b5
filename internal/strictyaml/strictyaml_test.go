package strictyaml

import (
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

func TestDecodeReportsEveryProblemWithItsLine(t *testing.T) {
	var node yaml.Node
	if err := yaml.Unmarshal([]byte("timout: 1s\ntables:\n  a:\n    - {colum: x}\nretries: many\n"), &node); err != nil {
		t.Fatal(err)
	}
	var config struct {
		Timeout time.Duration
		Retries int
		Tables  map[string][]struct {
			Name string `yaml:"column"`
		}
	}
	err := Decode(&node, &config)
	for _, want := range []string{
		"line 1: unknown key \"timout\"; did you mean `timeout`?",
		"line 4: unknown key \"colum\"; did you mean `column`?",
		"line 5: cannot unmarshal",
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
