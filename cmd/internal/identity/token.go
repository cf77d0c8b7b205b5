package identity

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

const (
	maxTokenBytes = 32 << 10
	// clockSkew is how far an issuer's clock may be ahead. It applies to `nbf` alone: no token outlives its `exp`.
	clockSkew = 5 * time.Second
	// maxSeconds is the end of the year 9999. A later time is probably in milliseconds by mistake, and would never come.
	maxSeconds = 253_402_300_799
)

// algorithms has only asymmetric ones. With HS256, the issuer's public key would serve anyone as the secret.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// verifyAnew checks a token in full. It reads the claims before the signature, since they say whose keys to use,
// and so that a token that cannot pass makes nobody fetch keys.
func (v *Verifier) verifyAnew(ctx context.Context, b *policy.Bundle, token string, now time.Time) (*verified, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, refuse("it is not a JWT that is signed with an RSA, EC or Ed25519 key")
	}
	if !isForAccess(signed.Signatures[0].Header) {
		return nil, refuse("its `typ` is that of another kind of token")
	}
	claims, err := jsontree.Parse(signed.UnsafePayloadWithoutVerification())
	if err != nil || !claims.Is(jsontree.Object) {
		return nil, refuse("its claims are not a JSON object with each name once")
	}
	i, err := v.issuerOf(claims)
	if err != nil {
		return nil, err
	}
	passed := &verified{schema: b.Schema(), source: i.keys}
	if passed.expires, err = checkTimes(claims, now); err != nil {
		return nil, err
	}
	if passed.key, err = i.keys.signerOf(ctx, signed, now); err != nil {
		return nil, err
	}
	passed.principal, err = i.principalOf(b, claims)
	return passed, err
}

// isForAccess refuses what an issuer signs for other purposes, such as "logout+jwt".
func isForAccess(header jose.Header) bool {
	kind, _ := header.ExtraHeaders[jose.HeaderType].(string)
	kind = strings.TrimPrefix(strings.ToLower(kind), "application/")
	return kind == "at+jwt" || !strings.HasSuffix(kind, "+jwt")
}

func (v *Verifier) issuerOf(claims *jsontree.Node) (*issuer, error) {
	var named *issuer
	for _, i := range v.issuers {
		if !isOneOf(claims.Get("iss"), i.URL) {
			continue
		}
		named = i
		audience := claims.Get(i.AudienceClaim)
		if isOneOf(audience, i.Audience...) ||
			audience.Is(jsontree.Array) && slices.ContainsFunc(audience.Items, func(item jsontree.Node) bool { return isOneOf(&item, i.Audience...) }) {
			return i, nil
		}
	}
	if named == nil {
		return nil, refuse("its `iss` is not exactly an `issuer` of the configuration; even a final slash counts")
	}
	return nil, refuse("its `%s` names no `audience` of the configuration", named.AudienceClaim)
}

func isOneOf(claim *jsontree.Node, texts ...string) bool {
	return claim.Is(jsontree.String) && slices.Contains(texts, claim.Text)
}

func checkTimes(claims *jsontree.Node, now time.Time) (expires time.Time, err error) {
	expires, valid := timeOf(claims.Get("exp"))
	switch {
	case !valid:
		return expires, refuse("it needs an `exp`, in seconds since 1970")
	case !now.Before(expires):
		return expires, refuse("it has expired")
	}
	if claim := claims.Get("nbf"); claim != nil {
		if starts, valid := timeOf(claim); !valid || starts.After(now.Add(clockSkew)) {
			return expires, refuse("it is not valid yet (`nbf`)")
		}
	}
	return expires, nil
}

func timeOf(claim *jsontree.Node) (_ time.Time, valid bool) {
	if !claim.Is(jsontree.Number) {
		return time.Time{}, false
	}
	seconds, err := strconv.ParseFloat(claim.Text, 64)
	return time.UnixMilli(int64(seconds * 1000)), err == nil && seconds >= 0 && seconds <= maxSeconds
}
