package identity

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func newKey(id string) jose.JSONWebKey {
	return jose.JSONWebKey{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: id, Algorithm: "ES256"}
}

func TestIssuerAudienceAndExpiryAreRequired(t *testing.T) {
	f := start(t, "")
	now := f.clock.Unix()
	for cause, cases := range map[string][]testenv.Claims{
		"`iss`":   {{"iss": nil}, {"iss": "https://private.example"}, {"iss": f.issuer.URL + "/"}, {"iss": []string{f.issuer.URL}}},
		"`aud`":   {{"aud": nil}, {"aud": "private"}, {"aud": []string{}}, {"aud": map[string]string{"a": testenv.Audience}}, {"aud": nil, "AUD": testenv.Audience}},
		"`exp`":   {{"exp": nil}, {"exp": fmt.Sprint(now + 60)}, {"exp": now * 1000}, {"exp": 1e300}},
		"expired": {{"exp": now}, {"exp": 0}},
		"`nbf`":   {{"nbf": now + 60}, {"nbf": "private"}},
	} {
		for _, claims := range cases {
			f.refuses(f.issuer.Token(t, "ann", claims), cause)
		}
	}
	f.hasFetched(0)
	f.accepts(f.issuer.Token(t, "ann", testenv.Claims{"aud": []string{"other", testenv.Audience}, "nbf": now + 2, "exp": float64(now) + 60.5}))

	f = start(t, "audience_claim: client_id, principal: { type: User }")
	f.accepts(f.issuer.Token(t, "ann", testenv.Claims{"aud": nil, "client_id": testenv.Audience}))
	f.refuses(f.issuer.Token(t, "ann", nil), "`client_id`")
}

func TestOnlyTheIssuersAsymmetricKeysCount(t *testing.T) {
	f := start(t, "")
	public := f.issuer.Key.Public()
	secret := jose.JSONWebKey{Key: must(x509.MarshalPKIXPublicKey(public.Key)), KeyID: "first", Algorithm: "HS256"}
	weak := jose.JSONWebKey{Key: must(rsa.GenerateKey(rand.Reader, 1024)), KeyID: "weak", Algorithm: "RS256"} //nolint:gosec // It must be refused.
	edwards := jose.JSONWebKey{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), Algorithm: "EdDSA"}
	leaked, forEncryption, otherAlgorithm := newKey("leaked"), newKey("enc"), f.issuer.Key
	forEncryption.Use, otherAlgorithm.Algorithm = "enc", "PS256"
	f.issuer.Publish(secret, weak.Public(), leaked, forEncryption.Public(), public, edwards.Public())

	good := f.issuer.Token(t, "ann", nil)
	f.accepts(good)
	f.accepts(f.issuer.TokenWithKey(t, edwards, "ann", nil))
	for _, key := range []jose.JSONWebKey{weak, leaked, forEncryption, otherAlgorithm, newKey("first"), newKey("")} {
		f.refuses(f.issuer.TokenWithKey(t, key, "ann", nil), "signature")
	}
	parts, other := strings.Split(good, "."), strings.Split(f.issuer.Token(t, "root", nil), ".")
	f.refuses(parts[0]+"."+other[1]+"."+parts[2], "signature")
	f.refuses(parts[0]+"."+parts[1]+".", "signature")
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + "."
	for _, token := range []string{"", "private", "..", good + ".x", unsigned, f.issuer.TokenWithKey(t, secret, "ann", nil)} {
		f.refuses(token, "not a JWT")
	}
	f.refuses(strings.Repeat("a", maxTokenBytes+1), "longer")

	payload := string(must(base64.RawURLEncoding.DecodeString(parts[1])))
	f.refuses(testenv.Sign(t, newKey(""), &jose.SignerOptions{EmbedJWK: true}, payload), "signature")
	f.refuses(testenv.Sign(t, f.issuer.Key, new(jose.SignerOptions).WithCritical("unheard-of"), payload), "signature")
	f.refuses(testenv.Sign(t, f.issuer.Key, new(jose.SignerOptions).WithType("logout+jwt"), payload), "`typ`")
	f.accepts(testenv.Sign(t, f.issuer.Key, new(jose.SignerOptions).WithType("application/at+JWT"), payload))
	f.refuses(testenv.Sign(t, f.issuer.Key, nil, `{"sub":"root",`+payload[1:]), "each name once")
}

func TestEachIssuerHasItsOwnKeysAndIDs(t *testing.T) {
	f, second, secondKey := start(t, ""), testenv.StartIssuer(t), newKey("first")
	second.Publish(secondKey.Public())
	const item = "- { issuer: %q, audience: shingle-test, principal: { type: User, prefix: %q } }\n"
	both := func(firstPrefix string) *Verifier {
		v, _, err := read(fmt.Sprintf(item+item, f.issuer.URL, firstPrefix, second.URL, "b:"))
		return must(v, err)
	}
	if warnings := both("").Warnings(); len(warnings) != 1 {
		t.Errorf("ids that may collide gave the warnings %q", warnings)
	}
	if f.Verifier = both("a:"); f.Warnings() != nil {
		t.Error(f.Warnings())
	}
	a, b := f.accepts(f.issuer.Token(t, "ann", nil)), f.accepts(second.TokenWithKey(t, secondKey, "ann", nil))
	if a.UID.ID != "a:ann" || b.UID.ID != "b:ann" {
		t.Errorf("got %s and %s", a.UID, b.UID)
	}
	f.refuses(f.issuer.TokenWithKey(t, secondKey, "ann", nil), "signature")
}

func TestARememberedTokenStillExpires(t *testing.T) {
	f := start(t, "principal: { type: User }, attrs: { name: name }")
	token := f.issuer.Token(t, "ann", testenv.Claims{"exp": f.clock.Unix() + 2})
	if first, second := f.accepts(token), f.accepts(token); first.Claims != second.Claims {
		t.Error("the token was verified twice")
	}
	f.wait(2 * time.Second)
	f.refuses(token, "expired")
}

func TestKeysFollowRotationWithFewFetches(t *testing.T) {
	f, next := start(t, ""), newKey("next")
	old, fresh := f.issuer.Token(t, "ann", nil), f.issuer.TokenWithKey(t, next, "ann", nil)
	var requests sync.WaitGroup
	for range 20 {
		requests.Go(func() { f.accepts(old); f.refuses(fresh, "signature") })
	}
	requests.Wait()
	f.hasFetched(1)

	f.issuer.Publish(next.Public())
	f.wait(2 * fetchPause)
	f.accepts(fresh)
	f.refuses(old, "signature")
	f.hasFetched(2)

	// No unknown key prompts these fetches.
	f.issuer.Publish(f.issuer.Key.Public())
	f.wait(refreshAge)
	testenv.Eventually(t, "the withdrawn key stops working", func() bool {
		_, err := f.Verify(t.Context(), f.bundle, fresh)
		return err != nil
	})
	f.accepts(old)
	f.issuer.Publish()
	f.wait(waitAge)
	f.refuses(old, "signature")
	f.hasFetched(4)
}

func TestKnownKeysServeWhileTheIssuerIsDown(t *testing.T) {
	f := start(t, "")
	token := f.issuer.Token(t, "ann", testenv.Claims{"exp": f.clock.Add(2 * maxAge).Unix()})
	f.issuer.Down.Store(true)
	f.fails(token, wire.IssuerFailed, "503")
	f.fails(token, wire.IssuerFailed, "503")
	f.hasFetched(1)

	f.issuer.Down.Store(false)
	f.wait(2 * fetchPause)
	f.accepts(token)

	f.issuer.Down.Store(true)
	f.wait(waitAge)
	f.accepts(token)
	f.accepts(f.issuer.Token(t, "ben", nil))
	f.refuses(f.issuer.TokenWithKey(t, newKey("first"), "ann", nil), "signature")
	f.fails(f.issuer.TokenWithKey(t, newKey("next"), "ann", nil), wire.IssuerFailed, "503")
	f.wait(maxAge)
	f.fails(token, wire.IssuerFailed, "503")
}

func TestBadDiscoveryGivesNoKeys(t *testing.T) {
	for document, cause := range map[string]string{
		`<html>`: "JSON",
		`{"issuer": "https://other.example", "jwks_uri": "URL"}`: "exactly the same",
		`{"issuer": "URL"}`:                             "no `jwks_uri`",
		`{"issuer": "URL", "jwks_uri": "URL"}`:          "no `keys`",
		`{"issuer": "URL", "jwks_uri": "file:///keys"}`: "does not use https",
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprint(w, strings.ReplaceAll(document, "URL", "http://"+r.Host))
		}))
		if _, err := newDiscovery(server.URL, nil).fetchKeys(t.Context()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", document, err, cause)
		}
		server.Close()
	}
}
