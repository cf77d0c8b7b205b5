package testenv

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// CedarBundle is the text of a schema, policies and links.
type CedarBundle struct {
	Schema   string `json:"schema"`
	Policies string `json:"policies"`
	Links    string `json:"links"`
}

// CedarAnswer is what Rust Cedar says of a bundle or a request.
type CedarAnswer struct {
	Refusal     string // why it could not read or validate the input
	Diagnostics struct{ Reason []string }
}

// ValidateInRust has Rust Cedar parse and strictly validate each bundle.
func ValidateInRust(t testing.TB, bundles []CedarBundle) []CedarAnswer {
	t.Helper()
	return callRust(t, "validate", bundles)
}

// AuthorizeInRust has Rust Cedar decide each request, which is the input of cedar-wasm's isAuthorized.
func AuthorizeInRust(t testing.TB, requests []json.RawMessage) []CedarAnswer {
	t.Helper()
	return callRust(t, "authorize", requests)
}

func callRust[T any](t testing.TB, function string, inputs []T) []CedarAnswer {
	t.Helper()
	var lines bytes.Buffer
	for _, input := range inputs {
		if err := json.NewEncoder(&lines).Encode(input); err != nil {
			t.Fatal(err)
		}
	}
	command := rustCedarScript(t, "calls.js", function)
	command.Stdin, command.Stderr = &lines, os.Stderr
	output, err := command.Output()
	answers, decoder := make([]CedarAnswer, len(inputs)), json.NewDecoder(bytes.NewReader(output))
	for i := 0; i < len(answers) && err == nil; i++ {
		err = decoder.Decode(&answers[i])
	}
	if err != nil {
		t.Fatalf("running Rust Cedar: %v", err)
	}
	return answers
}

// rustCedarScript returns the command for a script of the folder "authorizer".
func rustCedarScript(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	node := Program(t, "node", "install Node.js 20 or later")
	_, thisFile, _, _ := runtime.Caller(0)
	folder := filepath.Join(filepath.Dir(thisFile), "authorizer")
	if _, err := os.Stat(filepath.Join(folder, "node_modules", "@cedar-policy", "cedar-wasm")); err != nil {
		Missing(t, "@cedar-policy/cedar-wasm", "npm ci --prefix internal/testing/testenv/authorizer")
	}
	return exec.Command(node, append([]string{filepath.Join(folder, name)}, args...)...)
}
