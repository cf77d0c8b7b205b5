package bundle

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

type digest = [sha256.Size]byte

// hashInput collects the bytes to hash. Each field has a fixed size or starts with its length, so different content gives
// different bytes. What is written here must never change, because gateways of different releases must agree on versions.
type hashInput []byte

func (f hashInput) sum() digest               { return sha256.Sum256(f) }
func (f hashInput) digest(d digest) hashInput { return append(f, d[:]...) }
func (f hashInput) number(n int) hashInput    { return binary.AppendVarint(f, int64(n)) }
func (f hashInput) text(s string) hashInput   { return append(f.number(len(s)), s...) }

func (f hashInput) flag(set bool) hashInput {
	if set {
		return f.number(1)
	}
	return f.number(0)
}

func (f hashInput) uid(uid types.EntityUID) hashInput {
	return f.text(string(uid.Type)).text(string(uid.ID))
}

func (f hashInput) scope(s Scope) hashInput {
	return f.text(string(s.Is)).number(int(s.Relation)).uid(s.Entity)
}

func (f hashInput) actionScope(s ActionScope) hashInput {
	f = f.number(int(s.Relation)).number(len(s.Entities))
	for _, uid := range slices.SortedFunc(slices.Values(s.Entities), schema.CompareUIDs) {
		f = f.uid(uid)
	}
	return f
}

// annotations leaves out @id. The id is hashed apart, so that it does not matter whether an annotation gave it.
func (f hashInput) annotations(all []ast.AnnotationType) hashInput {
	for _, a := range slices.SortedFunc(slices.Values(all), func(a, b ast.AnnotationType) int { return cmp.Compare(a.Key, b.Key) }) {
		if a.Key != idKey {
			f = f.text(string(a.Key)).text(string(a.Value))
		}
	}
	return f.text("")
}

func (f hashInput) expr(e *expr.Expr) hashInput {
	f = f.number(int(e.Op)).text(string(e.Name)).number(len(e.Args))
	switch e.Op {
	case expr.Literal:
		return f.value(e.Value)
	case expr.Like:
		f = f.text(string(e.Pattern.MarshalCedar()))
	case expr.Record:
		return f.record(e)
	}
	for _, arg := range e.Args {
		f = f.expr(arg)
	}
	return f
}

// record sorts the fields, which have no order in JSON.
func (f hashInput) record(e *expr.Expr) hashInput {
	byKey := make(map[types.String]*expr.Expr, len(e.Keys))
	for i, key := range e.Keys {
		byKey[key] = e.Args[i]
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		f = f.text(string(key)).expr(byKey[key])
	}
	return f
}

// value spells out sets and records, because in JSON a record with the field `__entity` would pass for a uid.
func (f hashInput) value(value types.Value) hashInput {
	f = f.text(schema.KindOf(value).String())
	switch value := value.(type) {
	case types.Set:
		members := make([]string, 0, value.Len())
		for member := range value.All() {
			members = append(members, string(hashInput(nil).value(member)))
		}
		slices.Sort(members)
		f = f.number(len(members))
		for _, member := range members {
			f = append(f, member...)
		}
		return f
	case types.Record:
		f = f.number(value.Len())
		for _, key := range slices.Sorted(value.Keys()) {
			field, _ := value.Get(key)
			f = f.text(string(key)).value(field)
		}
		return f
	}
	return f.text(string(cedarjson.AppendValue(nil, value)))
}
