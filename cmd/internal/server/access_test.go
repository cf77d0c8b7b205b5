package server

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/config"
)

// NewListener binds nothing, so these addresses are never opened.
func TestUnsafeListenersAreRefused(t *testing.T) {
	for _, test := range []struct {
		cfg     config.Config
		refusal string
	}{
		{config.Config{Listen: "127.0.0.1:0"}, ""},
		{config.Config{Listen: "[::1]:0"}, ""},
		{config.Config{Listen: ":0"}, "not a loopback address"},
		{config.Config{Listen: ""}, "not a loopback address"},
		{config.Config{Listen: "0.0.0.0:0"}, "not a loopback address"},
		{config.Config{Listen: "[::]:0"}, "not a loopback address"},
		{config.Config{Listen: ":0", TLS: newAuthority(t).issue(t, "gateway")}, "not a loopback address"},
		{config.Config{Listen: ":0", Tokens: []string{"a"}}, ""},
		{config.Config{Listen: ":0", AllowAnonymous: true}, ""},
		{config.Config{Listen: "8480"}, "an address such as"},
		{config.Config{Tokens: []string{"a"}, AdminTokens: []string{"a"}}, "must differ"},
		{config.Config{Tokens: []string{"a"}, AllowAnonymous: true}, "would protect nothing"},
		{config.Config{TLS: config.TLS{CA: "ca.pem"}}, "needs `tls_cert`"},
		{config.Config{AdminClients: []string{"a"}}, "needs `tls_client_ca`"},
		{config.Config{Listen: "127.0.0.1:0", TLS: config.TLS{Cert: "cert.pem"}}, "given together"},
	} {
		_, err := NewListener(&test.cfg)
		if (err == nil) != (test.refusal == "") || err != nil && !strings.Contains(err.Error(), test.refusal) {
			t.Errorf("listening on %q: got %v, want %q", test.cfg.Listen, err, test.refusal)
		}
	}
}

func TestBrowsersCannotReachATokenlessGateway(t *testing.T) {
	g := start(t)
	for _, refused := range [][]string{
		{"Host", "rebound.example"}, {"Host", "localhost.example:8480"}, {"Host", "127.0.0.1.example"},
		{"Origin", "https://elsewhere.example"}, {"Origin", "null"}, {"Origin", "http://127.0.0.1:1"},
		{"Sec-Fetch-Site", "same-site"}, {"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Mode", "navigate"},
	} {
		g.post("/v1/slice", "{"+aliceReads+"}", refused...).expect(http.StatusForbidden)
		g.get("/v1/manifest", refused...).expect(http.StatusForbidden)
	}
	for _, allowed := range [][]string{{"Host", "LOCALHOST:8480"}, {"Host", "[::1]:8480"}, {"Origin", g.url}, {"Sec-Fetch-Site", "same-origin"}} {
		g.post("/v1/slice", "{"+aliceReads+"}", allowed...).expect(http.StatusOK)
	}
	g.get("/openapi.json", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Mode", "navigate").expect(http.StatusOK)
}

func TestAnonymousAskersAreNotAdministrators(t *testing.T) {
	g := start(t, func(cfg *config.Config) { cfg.AllowAnonymous, cfg.AdminTokens = true, []string{"administer"} })
	g.post("/v1/authorize", "{"+aliceReads+"}", "Host", "gateway.example").expect(http.StatusOK)
	g.post("/v1/invalidate", `{"all": true}`).expect(http.StatusUnauthorized)
	g.post("/v1/invalidate", `{"all": true}`, "Authorization", "Bearer administer").expect(http.StatusOK)
}

func TestMutualTLS(t *testing.T) {
	ours, theirs := newAuthority(t), newAuthority(t)
	g := start(t, func(cfg *config.Config) {
		cfg.TLS, cfg.AdminClients = ours.issue(t, "gateway"), []string{"deployer"}
		cfg.TLS.CA = ours.files.Cert
	})
	for _, test := range []struct {
		client                  config.TLS
		health, ask, administer int
	}{
		{config.TLS{}, 200, 401, 401},
		{ours.issue(t, "application"), 200, 200, 403},
		{ours.issue(t, "deployer"), 200, 200, 200},
		{theirs.issue(t, "deployer"), 0, 0, 0},
	} {
		test.client.CA = ours.files.Cert
		settings, err := test.client.Load()
		must(t, err)
		g.client.Transport = &http.Transport{TLSClientConfig: settings, DisableKeepAlives: true}
		g.get("/healthz").expect(test.health)
		g.post("/v1/authorize", "{"+aliceReads+"}").expect(test.ask)
		g.post("/v1/invalidate", `{"all": true}`).expect(test.administer)
	}
}

type authority struct {
	files config.TLS
	pair  *tls.Certificate
}

func newAuthority(t *testing.T) *authority {
	files := new(authority).issue(t, "authority")
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	must(t, err)
	return &authority{files, &pair}
}

// issue writes a certificate for loopback, and its key. The zero authority makes one that signs itself.
func (a *authority) issue(t *testing.T, name string) config.TLS {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: a.pair == nil, BasicConstraintsValid: true,
	}
	signer := a.pair
	if signer == nil {
		signer = &tls.Certificate{Leaf: template, PrivateKey: private}
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, public, signer.PrivateKey)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	dir := t.TempDir()
	files := config.TLS{Cert: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
	must(t, os.WriteFile(files.Cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
	must(t, os.WriteFile(files.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return files
}
