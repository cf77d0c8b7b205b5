package testenv

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// Audience is that of an Issuer's tokens.
const Audience = "shingle-test"

// Issuer publishes keys by OIDC discovery, and signs whatever a test wants. `make interop` has a real provider.
type Issuer struct {
	URL string
	// Key is the one that it publishes at first.
	Key jose.JSONWebKey
	// Fetches counts the requests for the discovery document.
	Fetches atomic.Int64
	// Down makes it answer 503.
	Down atomic.Bool

	published atomic.Pointer[[]jose.JSONWebKey]
}

// Claims are those of a token.
type Claims map[string]any

var issuerKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

// StartIssuer starts an Issuer with one RSA key, which is the same for all of them.
func StartIssuer(t testing.TB) *Issuer {
	private, err := issuerKey()
	if err != nil {
		t.Fatal(err)
	}
	i := &Issuer{Key: jose.JSONWebKey{Key: private, KeyID: "first", Algorithm: string(jose.RS256)}}
	i.Publish(i.Key.Public())
	server := httptest.NewServer(http.HandlerFunc(i.serve))
	t.Cleanup(server.Close)
	i.URL = server.URL
	return i
}

func (i *Issuer) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/keys" {
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: *i.published.Load()})
		return
	}
	if i.Fetches.Add(1); i.Down.Load() {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_, _ = fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": %q}`, i.URL, i.URL+"/keys")
}

// Publish replaces the published keys.
func (i *Issuer) Publish(keys ...jose.JSONWebKey) {
	i.published.Store(new(append([]jose.JSONWebKey{}, keys...)))
}

// Token returns a token for the subject that is valid for an hour, unless the claims say otherwise. A nil claim is left out.
func (i *Issuer) Token(t testing.TB, subject string, claims Claims) string {
	return i.TokenWithKey(t, i.Key, subject, claims)
}

// TokenWithKey is Token with any key, which must name its algorithm.
func (i *Issuer) TokenWithKey(t testing.TB, key jose.JSONWebKey, subject string, claims Claims) string {
	all := Claims{"iss": i.URL, "aud": Audience, "sub": subject, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	payload, err := json.Marshal(all)
	if err != nil {
		t.Fatal(err)
	}
	return Sign(t, key, nil, string(payload))
}

// Sign returns a JWS of any payload.
func Sign(t testing.TB, key jose.JSONWebKey, options *jose.SignerOptions, payload string) (token string) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, options)
	if err != nil {
		t.Fatal(err)
	}
	signed, err := signer.Sign([]byte(payload))
	if err == nil {
		token, err = signed.CompactSerialize()
	}
	if err != nil {
		t.Fatal(err)
	}
	return token
}
