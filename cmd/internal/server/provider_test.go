//go:build interop

package server

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// launch starts a program in the folder, and waits until it listens on the port. Its output shows if the test fails.
func launch(t *testing.T, dir, port string, command ...string) (stop func()) {
	output := new(lockedBuffer)
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, command[0], "see internal/testing/testenv/interop/proxies.sh"), command[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, []string{"HOME=" + dir}, output, output
	must(t, cmd.Start())
	stop = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(syscall.SIGKILL)
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("%s printed:\n%s", command[0], output)
		}
	})
	t.Cleanup(stop)
	testenv.Eventually(t, command[0]+" listens", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	return stop
}

// provider is the npm package oidc-provider.
type provider struct {
	running
	port     string
	rsa, ecc jose.JSONWebKey
}

func startProvider(t *testing.T) *provider {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	eccKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	p := &provider{
		port: fmt.Sprint(testenv.FreePort(t)),
		rsa:  jose.JSONWebKey{Key: rsaKey, KeyID: "old", Algorithm: "RS256"}, ecc: jose.JSONWebKey{Key: eccKey, KeyID: "new", Algorithm: "ES256"},
	}
	p.running = running{t: t, url: "http://127.0.0.1:" + p.port, client: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, stop: func() {}}
	p.restartWith(t, p.rsa)
	return p
}

// restartWith publishes the keys, and signs with the first.
func (p *provider) restartWith(t *testing.T, keys ...jose.JSONWebKey) {
	script := os.Getenv("SHINGLE_TEST_OIDC_PROVIDER")
	if script == "" {
		testenv.Missing(t, "oidc-provider", "run internal/testing/testenv/interop/proxies.sh")
	}
	text, err := json.Marshal(keys)
	must(t, err)
	p.stop()
	p.stop = launch(t, t.TempDir(), p.port, "node", script, p.port, string(text))
}

func (p *provider) token() string {
	const annsSecret = "Basic YW5uOnNlY3JldA==" //nolint:gosec // ann:secret, as provider.mjs has it.
	answer := p.post("/token", "grant_type=client_credentials", "Content-Type", "application/x-www-form-urlencoded", "Authorization", annsSecret)
	return strings.Trim(answer.expect(http.StatusOK).field("access_token"), `"`)
}

func TestRealProviderThroughAKeyRotation(t *testing.T) {
	p := startProvider(t)
	g, _ := startOffice(t, p.url)
	ask := func(token string) reply { return g.post("/v1/authorize", withToken(token, "view", "handbook")) }
	old := p.token()
	ask(old).expect(http.StatusOK, `"reasons":["team"]`) // Only the token puts Ann into that team.
	g.post("/v1/list", withToken(old, "view", "")).expect(http.StatusOK, "diary", "handbook", "menu").lacks("offer")

	p.restartWith(t, p.ecc, p.rsa)
	fresh := p.token()
	testenv.Eventually(t, "the new key is accepted", func() bool { return ask(fresh).status == http.StatusOK })
	ask(old).expect(http.StatusOK, `"allow"`)

	// A token that no key verifies prompts a fetch, which spares this test the wait for the next refresh.
	p.restartWith(t, p.ecc)
	testenv.Eventually(t, "the old key is refused", func() bool {
		ask(fresh + "AAAA").expect(http.StatusUnauthorized)
		return ask(old).status == http.StatusUnauthorized
	})

	unseen := p.token()
	p.stop()
	ask(unseen).expect(http.StatusOK, `"allow"`)
	keyless, _ := startOffice(t, p.url)
	keyless.post("/v1/authorize", withToken(unseen, "view", "handbook")).expect(http.StatusBadGateway, "issuer_failed")
}
