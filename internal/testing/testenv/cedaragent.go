//go:build interop

package testenv

import (
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
)

// CedarAgentKey is the key that a CedarAgent demands.
const CedarAgentKey = "agent-key"

// CedarAgent is the real cedar-agent on a loopback port, which ends with the test.
type CedarAgent struct {
	process
	URL string

	port, program string
}

// StartCedarAgent starts an agent that holds nothing.
func StartCedarAgent(t testing.TB) *CedarAgent {
	t.Helper()
	a := &CedarAgent{port: strconv.Itoa(FreePort(t)), program: os.Getenv("SHINGLE_TEST_CEDAR_AGENT")}
	if a.program == "" {
		Missing(t, "cedar-agent", "run internal/testing/testenv/interop/cedar-agent.sh")
	}
	a.URL = "http://127.0.0.1:" + a.port
	t.Cleanup(a.Kill)
	a.Start(t)
	return a
}

// Start starts a killed agent on its old port, and waits until it listens.
func (a *CedarAgent) Start(t testing.TB) {
	t.Helper()
	// The agent also reads variables such as PORT and DATA, so it gets no environment.
	a.launch(t, "", nil, "env", "-i", a.program, "--addr", "127.0.0.1", "--port", a.port, "--authentication", CedarAgentKey, "--log-level", "off")
	Eventually(t, "cedar-agent listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+a.port)
		return err == nil && conn.Close() == nil
	})
}

// Send makes one call with the agent's key.
func (a *CedarAgent) Send(t testing.TB, method, path, body string) (status int, answer string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, a.URL+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Header, request.Close = http.Header{"Authorization": {CedarAgentKey}, "Content-Type": {"application/json"}}, true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}
