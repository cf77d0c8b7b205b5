package identity

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
)

// issuer is one item of `identity`.
type issuer struct {
	URL           string                  `yaml:"issuer"`
	Audience      strictyaml.OneOrMore    `yaml:"audience"`
	AudienceClaim string                  `yaml:"audience_claim"`
	CA            string                  `yaml:"ca"`
	Principal     entityClaim             `yaml:"principal"`
	Groups        *entityClaim            `yaml:"groups"`
	Attrs         map[types.String]string `yaml:"attrs"`
	Require       strictyaml.OneOrMore    `yaml:"require"`

	place string // the file and line, for messages
	keys  *keySource
}

// entityClaim says which claim holds the ids of which entity type.
type entityClaim struct {
	Type   types.EntityType `yaml:"type"`
	Claim  string           `yaml:"claim"`
	Prefix string           `yaml:"prefix"`
}

func readIssuer(node *yaml.Node) (*issuer, error) {
	i := new(issuer)
	if node.Kind != yaml.MappingNode {
		return nil, errors.New("expected `issuer`, `audience` and `principal`")
	}
	if err := strictyaml.Decode(node, i); err != nil {
		return nil, err
	}
	i.AudienceClaim, i.Principal.Claim = cmp.Or(i.AudienceClaim, "aud"), cmp.Or(i.Principal.Claim, "sub")
	switch address, err := url.Parse(i.URL); {
	case err != nil || address.Host == "" || address.User != nil || address.RawQuery != "" || address.Fragment != "":
		return nil, errors.New("`issuer` must be the URL that the tokens have as `iss`, such as https://login.example.com")
	case address.Scheme != "https" && !isLoopbackHTTP(address):
		return nil, fmt.Errorf("`issuer` must use https, since its keys decide who gets in; plain http is allowed only on loopback, not for %s", i.URL)
	case len(i.Audience) == 0 || slices.Contains(i.Audience, ""):
		return nil, errors.New("`audience` is required and cannot be empty: without it, a token for any other application would pass")
	case i.Principal.Type == "":
		return nil, errors.New("`principal` needs a `type`, as in { type: User, claim: sub }")
	case i.Groups != nil && (i.Groups.Type == "" || i.Groups.Claim == ""):
		return nil, errors.New("`groups` needs a `type` and a `claim`, as in { type: Group, claim: groups }")
	}
	for name, claim := range i.Attrs {
		if claim == "" {
			return nil, fmt.Errorf("attrs: `%s` names no claim", string(name))
		}
	}
	return i, nil
}

func isLoopbackHTTP(address *url.URL) bool {
	ip, _ := netip.ParseAddr(address.Hostname())
	return address.Scheme == "http" && (ip.IsLoopback() || address.Hostname() == "localhost")
}

// Check returns the places where `identity` does not fit the schema.
func (v *Verifier) Check(s *schema.Schema) error {
	var problems []error
	for _, i := range v.issuers {
		if err := i.check(s); err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", i.place, err))
		}
	}
	return errors.Join(problems...)
}

func (i *issuer) check(s *schema.Schema) error {
	principal, err := s.FindEntity(i.Principal.Type)
	if err != nil {
		return fmt.Errorf("principal: %w", err)
	}
	if !slices.ContainsFunc(s.Actions(), func(a *schema.Action) bool { return slices.Contains(a.Principals, principal.Name) }) {
		return fmt.Errorf("principal: no action takes a principal of type `%s`", principal.Name)
	}
	if i.Groups != nil {
		if _, err := s.FindEntity(i.Groups.Type); err != nil {
			return fmt.Errorf("groups: %w", err)
		}
		if !slices.Contains(principal.Ancestors, i.Groups.Type) {
			return fmt.Errorf("groups: the schema does not let `%s` be a member of `%s`", principal.Name, i.Groups.Type)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(i.Attrs)) {
		if principal.Attrs.Field(name) == nil {
			return fmt.Errorf("attrs: the schema gives `%s` no attribute `%s`%s", principal.Name, string(name), principal.Attrs.Hint(name))
		}
	}
	return nil
}

// PrincipalTypes lists the types of principal that tokens can name.
func (v *Verifier) PrincipalTypes() []types.EntityType {
	var names []types.EntityType
	for _, i := range v.issuers {
		names = append(names, i.Principal.Type)
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// Claims lists what each issuer's tokens add to their principals.
func (v *Verifier) Claims() (all []impact.Claims) {
	for _, i := range v.issuers {
		all = append(all, impact.Claims{Type: i.Principal.Type, Attributes: slices.Collect(maps.Keys(i.Attrs)), Groups: i.Groups != nil})
	}
	return all
}

// Warnings names the issuers whose tokens can stand for the same principal or group.
func (v *Verifier) Warnings() []string {
	var warnings []string
	for at, later := range v.issuers {
		for _, earlier := range v.issuers[:at] {
			for _, key := range earlier.sharedWith(later) {
				warnings = append(warnings, fmt.Sprintf("%s: %s: %s and %s can give the same id, so either can speak for the other's users; "+
					"unless that is meant, give each a `prefix` or a type of its own", later.place, key, earlier.URL, later.URL))
			}
		}
	}
	return warnings
}

func (i *issuer) sharedWith(other *issuer) (keys []string) {
	if i.URL == other.URL {
		return nil
	}
	if i.Principal.overlaps(&other.Principal) {
		keys = append(keys, "principal")
	}
	if i.Groups != nil && other.Groups != nil && i.Groups.overlaps(other.Groups) {
		keys = append(keys, "groups")
	}
	return keys
}

func (e *entityClaim) overlaps(other *entityClaim) bool {
	shorter := min(len(e.Prefix), len(other.Prefix))
	return e.Type == other.Type && e.Prefix[:shorter] == other.Prefix[:shorter]
}
