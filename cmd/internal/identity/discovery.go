package identity

import (
	"context"
	"crypto/rsa"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

const (
	maxDocumentBytes = 1 << 20
	maxRedirects     = 5
	minRSABits       = 2048
)

// key is a public key of an issuer.
type key struct {
	jose.JSONWebKey
	text string // as it was published
}

// signed reports whether the key made a token's signature. A key that the token brings in its header is never looked at.
func (k *key) signed(token *jose.JSONWebSignature) bool {
	header := token.Signatures[0].Header
	if header.KeyID != "" && k.KeyID != "" && header.KeyID != k.KeyID || k.Algorithm != "" && k.Algorithm != header.Algorithm {
		return false
	}
	_, err := token.Verify(k.Key)
	return err == nil
}

// discovery finds an issuer's keys by OpenID Connect Discovery.
type discovery struct {
	issuer string
	client *http.Client
}

func newDiscovery(issuer string, trusted *tls.Config) *discovery {
	d := &discovery{issuer: issuer}
	d.client = &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: trusted, DisableKeepAlives: true},
		CheckRedirect: func(next *http.Request, before []*http.Request) error {
			if len(before) > maxRedirects {
				return errors.New("there are too many redirects")
			}
			return d.checkScheme(next.URL)
		},
	}
	return d
}

func (d *discovery) checkScheme(address *url.URL) error {
	if address.Scheme == "https" || isLoopbackHTTP(address) && strings.HasPrefix(d.issuer, "http:") {
		return nil
	}
	return fmt.Errorf("%.200q does not use https", address.Redacted())
}

// fetchKeys returns the keys that can verify a token. There may be none, if the issuer has withdrawn them all.
func (d *discovery) fetchKeys(ctx context.Context) ([]*key, error) {
	var metadata struct {
		Issuer  string `json:"issuer"`
		KeysURL string `json:"jwks_uri"`
	}
	if err := d.get(ctx, strings.TrimSuffix(d.issuer, "/")+"/.well-known/openid-configuration", &metadata); err != nil {
		return nil, err
	}
	if metadata.Issuer != d.issuer {
		return nil, fmt.Errorf("its discovery document is that of the issuer %.200q; `issuer` must be exactly the same", metadata.Issuer)
	}
	if metadata.KeysURL == "" {
		return nil, errors.New("its discovery document has no `jwks_uri`")
	}
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := d.get(ctx, metadata.KeysURL, &set); err != nil {
		return nil, err
	}
	if set.Keys == nil {
		return nil, fmt.Errorf("%.200s has no `keys`", metadata.KeysURL)
	}
	var keys []*key
	for _, text := range set.Keys {
		if k := signingKey(text); k != nil {
			keys = append(keys, k)
		}
	}
	return keys, nil
}

// signingKey returns nil for a key that is of an unknown kind, weak, meant for encryption, or published with its secret.
func signingKey(text json.RawMessage) *key {
	k := &key{text: string(text)}
	var purpose struct {
		Operations []string `json:"key_ops"`
	}
	if k.UnmarshalJSON(text) != nil || json.Unmarshal(text, &purpose) != nil || !k.IsPublic() || !k.Valid() {
		return nil
	}
	if k.Use != "" && k.Use != "sig" || purpose.Operations != nil && !slices.Contains(purpose.Operations, "verify") {
		return nil
	}
	if public, isRSA := k.Key.(*rsa.PublicKey); isRSA && public.N.BitLen() < minRSABits {
		return nil
	}
	return k
}

func (d *discovery) get(ctx context.Context, address string, into any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	if err := d.checkScheme(request.URL); err != nil {
		return err
	}
	response, err := d.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%.200s answered %d", address, response.StatusCode)
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxDocumentBytes)).Decode(into); err != nil {
		return fmt.Errorf("%.200s did not answer with the JSON that is expected: %w", address, err)
	}
	return nil
}
