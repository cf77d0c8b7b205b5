package manifest

import (
	"maps"
	"slices"
	"strconv"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// format changes whenever a reader of the old one could load too little with the new.
const format = "1"

// The names of the kinds in JSON.
var (
	stepNames = []string{Variable: "variable", Entity: "entity", Attribute: "attribute", Tag: "tag", ComputedTag: "computed-tag"}
	useNames  = []string{
		Exists: "exists", Value: "value", Whole: "whole", IsEmpty: "is-empty",
		Contains: "contains", ContainsMembers: "contains-members", In: "in", InLinked: "in-linked",
	}
)

// JSON returns the manifest in compact form. Equal manifests give equal bytes.
func (m *Manifest) encode() []byte {
	dst := jsontree.AppendString([]byte(`{"format":`+format+`,"version":`), m.version)
	dst = append(append(dst, `,"schema":`...), m.schema.JSON()...)
	dst = jsontree.AppendArray(append(dst, `,"templates":`...), slices.Sorted(maps.Keys(m.links)), m.appendTemplate)
	dst = jsontree.AppendArray(append(dst, `,"requests":`...), requestTypes(m.schema), m.appendRequest)
	return append(dst, '}')
}

func (m *Manifest) appendTemplate(dst []byte, id string) []byte {
	dst = jsontree.AppendString(append(dst, `{"id":`...), id)
	return append(strconv.AppendInt(append(dst, `,"links":`...), int64(m.links[id]), 10), '}')
}

func (m *Manifest) appendRequest(dst []byte, request requestType) []byte {
	trie := m.trie(request)
	dst = jsontree.AppendString(append(dst, `{"principal":`...), request.principal)
	dst = cedarjson.AppendUID(append(dst, `,"action":`...), request.action.UID)
	dst = jsontree.AppendString(append(dst, `,"resource":`...), request.resource)
	dst = strconv.AppendInt(append(dst, `,"rounds":`...), int64(m.rounds(request, trie)), 10)
	return append(jsontree.AppendArray(append(dst, `,"roots":`...), trie.Children, appendNode), '}')
}

func appendNode(dst []byte, node *Node) []byte {
	dst = jsontree.AppendString(append(dst, `{"kind":`...), stepNames[node.Kind])
	dst = jsontree.AppendString(append(dst, `,"name":`...), node.Name)
	if len(node.Uses) > 0 {
		dst = jsontree.AppendArray(append(dst, `,"uses":`...), node.Uses, appendUse)
	}
	if len(node.Children) > 0 {
		dst = jsontree.AppendArray(append(dst, `,"children":`...), node.Children, appendNode)
	}
	return append(dst, '}')
}

func appendUse(dst []byte, use Use) []byte {
	dst = jsontree.AppendString(append(dst, `{"kind":`...), useNames[use.Kind])
	if use.Operand != "" {
		dst = jsontree.AppendString(append(dst, `,"operand":`...), use.Operand)
	}
	return append(jsontree.AppendArray(append(dst, `,"policies":`...), use.Policies, jsontree.AppendString), '}')
}
