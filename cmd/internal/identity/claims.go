package identity

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

// principalOf converts a verified token's claims. One that does not fit refuses the token: to leave it out could switch off a forbid.
func (i *issuer) principalOf(b *policy.Bundle, claims *jsontree.Node) (p wire.Principal, err error) {
	s := (*schema.Schema)(b.Schema())
	if p.UID, err = i.uidOf(s, claims); err != nil {
		return p, refuse("claim `%s`: %v", i.Principal.Claim, err)
	}
	for _, name := range i.Require {
		if claim, _ := find(claims, name); claim == nil {
			return p, refuse("it lacks the claim `%s`, which `require` lists", name)
		}
	}
	if i.Groups == nil && len(i.Attrs) == 0 {
		return p, nil
	}
	groups, err := i.groupsOf(s, claims)
	if err != nil {
		return p, refuse("claim `%s`: %v", i.Groups.Claim, err)
	}
	attributes := types.RecordMap{}
	for name, claimName := range i.Attrs {
		attributes[name] = nil
		claim, err := find(claims, claimName)
		if claim != nil {
			attributes[name], err = convert(claim, s.Entity(p.UID.Type).Attrs.Field(name))
		}
		if err != nil {
			return p, refuse("claim `%s`, for the attribute `%s`: %v", claimName, string(name), err)
		}
	}
	if p.Claims, err = engine.NewClaims(b, p.UID, attributes, groups); err != nil {
		return p, refuse("its claims do not fit the schema")
	}
	return p, nil
}

func (i *issuer) uidOf(s *schema.Schema, claims *jsontree.Node) (uid types.EntityUID, err error) {
	claim, err := find(claims, i.Principal.Claim)
	if err != nil {
		return uid, err
	}
	id, isID := idOf(claim)
	switch verified := claims.Get("email_verified"); {
	case !isID || id == "":
		return uid, errors.New("expected the principal's id, as a string or a whole number")
	case i.Principal.Claim == "email" && verified != nil && verified.Text != "true":
		return uid, errors.New("the issuer has not verified the address")
	}
	if uid = i.Principal.uid(id); s.CheckUID(uid) != nil {
		return uid, fmt.Errorf("it is not an id that the schema allows for `%s`", uid.Type)
	}
	return uid, nil
}

func (i *issuer) groupsOf(s *schema.Schema, claims *jsontree.Node) ([]types.EntityUID, error) {
	if i.Groups == nil {
		return nil, nil
	}
	claim, err := find(claims, i.Groups.Claim)
	if claim == nil {
		return nil, err
	}
	members, err := membersOf(claim)
	var groups []types.EntityUID
	for _, member := range members {
		id, isID := idOf(&member)
		if !isID {
			return nil, errors.New("expected ids, as strings or whole numbers")
		}
		// No policy and no data can name a group that an enumerated type lacks.
		if group := i.Groups.uid(id); s.CheckUID(group) == nil {
			groups = append(groups, group)
		}
	}
	return groups, err
}

func (e *entityClaim) uid(id string) types.EntityUID {
	return types.NewEntityUID(e.Type, types.String(e.Prefix+id))
}

// find returns a claim, or nil if it is missing or null. A name such as realm_access.roles leads into an object, unless a claim has that very name.
func find(claims *jsontree.Node, name string) (*jsontree.Node, error) {
	if claim := claims.Get(name); claim.Given() {
		return claim, nil
	}
	// Microsoft Entra does this to the groups of a user who has many.
	if claims.Get("_claim_names").Get(name) != nil || name == "groups" && claims.Get("hasgroups") != nil {
		return nil, errors.New("the issuer has left it out of the token, to be fetched from elsewhere")
	}
	for i := range claims.Items {
		outer := &claims.Items[i]
		rest, within := strings.CutPrefix(name, outer.Key+".")
		switch {
		case !within || !outer.Given():
		case !outer.Is(jsontree.Object):
			return nil, fmt.Errorf("expected an object on the way to it, got %s", outer.Kind)
		default:
			if claim, err := find(outer, rest); claim != nil || err != nil {
				return claim, err
			}
		}
	}
	return nil, nil
}

func idOf(claim *jsontree.Node) (id string, isID bool) {
	if claim.Is(jsontree.String) || claim.Is(jsontree.Number) && !strings.ContainsAny(claim.Text, ".eE") {
		return claim.Text, true
	}
	return "", false
}

// membersOf reads an array. Some issuers write an array of one as that string, and OAuth writes scopes with spaces between them.
func membersOf(claim *jsontree.Node) ([]jsontree.Node, error) {
	switch isScope := claim.Key == "scope" || claim.Key == "scp"; {
	case claim.Is(jsontree.Array):
		return claim.Items, nil
	case !claim.Is(jsontree.String):
		return nil, fmt.Errorf("expected an array, got %s", claim.Kind)
	case !isScope && strings.ContainsAny(claim.Text, " \t\n,;["):
		return nil, errors.New("expected an array, got a string that may be one value or several")
	}
	var members []jsontree.Node
	for text := range strings.FieldsSeq(claim.Text) {
		members = append(members, jsontree.Node{Kind: jsontree.String, Text: text})
	}
	return members, nil
}

// convert makes a value of the declared type.
func convert(claim *jsontree.Node, t *schema.Type) (types.Value, error) {
	var value types.Value
	switch id, isID := idOf(claim); {
	case t.Is(schema.Set):
		return convertSet(claim, t.Elem)
	case t.Is(schema.Record) && claim.Is(jsontree.Object):
		return convertRecord(claim, t)
	case t.Is(schema.Reference) && isID:
		value = types.NewEntityUID(t.Entity, types.String(id))
	case t.Is(schema.Datetime) && claim.Is(jsontree.Number):
		if moment, valid := timeOf(claim); valid {
			value = types.NewDatetime(moment)
		}
	case t.Is(schema.Decimal) && claim.Is(jsontree.Number):
		text := claim.Text
		if !strings.Contains(text, ".") {
			text += ".0"
		}
		value, _ = cedarjson.ParseExtension(schema.Decimal, text)
	default:
		value, _ = cedarjson.Value(claim, t) // Its error may quote the claim.
	}
	if value == nil || t.Check(value) != nil {
		return nil, fmt.Errorf("it is %s that is no valid %s", claim.Kind, t)
	}
	return value, nil
}

func convertSet(claim *jsontree.Node, element *schema.Type) (types.Value, error) {
	members, err := membersOf(claim)
	values := make([]types.Value, len(members))
	for i := 0; i < len(members) && err == nil; i++ {
		values[i], err = convert(&members[i], element)
	}
	if err != nil {
		return nil, err
	}
	return types.NewSet(values...), nil
}

// convertRecord takes only the declared fields, since an issuer may add others.
func convertRecord(claim *jsontree.Node, t *schema.Type) (_ types.Value, err error) {
	fields := types.RecordMap{}
	for _, name := range t.Names {
		if field := claim.Get(string(name)); field.Given() {
			fields[name], err = convert(field, t.Field(name))
		} else if !t.Fields[name].Optional {
			err = errors.New("it is missing")
		}
		if err != nil {
			return nil, fmt.Errorf("field `%s`: %w", string(name), err)
		}
	}
	return types.NewRecord(fields), nil
}
