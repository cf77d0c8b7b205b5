package testenv

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// PolicyStoreID names the one Verified Permissions store of an Authorizer.
const PolicyStoreID = "test-store"

// Authorizer is Rust Cedar behind three wire formats: cedar-agent's and Verified Permissions' at URL,
// and plain Cedar JSON at URL/cedar. The store's id for a policy is its usual id in hexadecimal.
type Authorizer struct {
	URL string
}

// AuthorizerSetup is what an Authorizer holds. The zero value is one that has just started.
type AuthorizerSetup struct {
	Schema   string `json:"schema"`
	Policies string `json:"policies"`
	Links    string `json:"links"`
	// CheckEntities checks requests and entities against the schema. The agent checks pushed policies instead.
	CheckEntities bool `json:"checkEntities"`
	// Cedar2 leaves the agent only the features of Cedar 2.5.
	Cedar2 bool `json:"cedar2"`
	// Token is the agent's key.
	Token string `json:"token"`
	// Version makes the plain format refuse calls for any other policy version.
	Version string `json:"version"`
}

// StartAuthorizer starts an empty Authorizer that lasts as long as the test.
func StartAuthorizer(t testing.TB) *Authorizer {
	t.Helper()
	node := Program(t, "node", "install Node.js 20 or later")
	_, thisFile, _, _ := runtime.Caller(0)
	folder := filepath.Join(filepath.Dir(thisFile), "authorizer")
	if _, err := os.Stat(filepath.Join(folder, "node_modules", "@cedar-policy", "cedar-wasm")); err != nil {
		Missing(t, "@cedar-policy/cedar-wasm", "npm ci --prefix internal/testing/testenv/authorizer")
	}
	command := exec.Command(node, filepath.Join(folder, "server.js"))
	command.Stderr = os.Stderr
	// The server ends when its input closes, so it cannot outlive a test binary that is killed.
	input, err := command.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	output, err := command.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = input.Close()
		_ = command.Wait()
	})
	url, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		t.Fatalf("the test authorizer did not start: %v", err)
	}
	return &Authorizer{URL: strings.TrimSpace(url)}
}

// Set replaces all that the authorizer holds.
func (a *Authorizer) Set(t testing.TB, setup AuthorizerSetup) {
	t.Helper()
	body, err := json.Marshal(setup)
	if err != nil {
		t.Fatal(err)
	}
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPut, a.URL+"/setup", bytes.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if text, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusNoContent {
		t.Fatalf("the test authorizer refused its setup: %s", text)
	}
}

// StaticAWSCredentials keeps the AWS SDK from looking for settings in the user's files or at a metadata address.
func StaticAWSCredentials(t testing.TB) {
	t.Helper()
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	none := filepath.Join(t.TempDir(), "none")
	t.Setenv("AWS_CONFIG_FILE", none)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", none)
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	t.Setenv("AWS_ACCESS_KEY_ID", "test")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "test")
}
