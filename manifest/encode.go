package manifest

import (
	"maps"
	"slices"
	"strconv"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// format must change whenever a program that knows only the old format could load too little from the new one.
const format = "1"

// The names of the kinds in JSON.
var (
	stepNames = []string{StepVariable: "variable", StepEntity: "entity", StepAttribute: "attribute", StepTag: "tag", StepComputedTag: "computed-tag"}
	useNames  = []string{
		UseExists: "exists", UseValue: "value", UseWhole: "whole", UseIsEmpty: "is-empty",
		UseContains: "contains", UseContainsMembers: "contains-members", UseIn: "in", UseInLinked: "in-linked",
	}
)

// encode returns compact JSON. Equal manifests give equal bytes.
func (m *Manifest) encode() []byte {
	dst := jsontree.AppendString([]byte(`{"format":`+format+`,"version":`), m.version)
	dst = append(append(dst, `,"schema":`...), m.schema.JSON()...)
	dst = jsontree.AppendArray(append(dst, `,"templates":`...), slices.Sorted(maps.Keys(m.links)), m.appendTemplate)
	dst = jsontree.AppendArray(append(dst, `,"requests":`...), declaredRequests(m.schema), m.appendRequest)
	return append(dst, '}')
}

func (m *Manifest) appendTemplate(dst []byte, id string) []byte {
	dst = jsontree.AppendString(append(dst, `{"id":`...), id)
	return append(strconv.AppendInt(append(dst, `,"links":`...), int64(m.links[id]), 10), '}')
}

func (m *Manifest) appendRequest(dst []byte, request declaredRequest) []byte {
	trie := m.trie(request)
	dst = jsontree.AppendString(append(dst, `{"principal":`...), request.principal)
	dst = cedarjson.AppendUID(append(dst, `,"action":`...), request.action.UID)
	dst = jsontree.AppendString(append(dst, `,"resource":`...), request.resource)
	dst = strconv.AppendInt(append(dst, `,"rounds":`...), int64(m.rounds(request, trie)), 10)
	return append(jsontree.AppendArray(append(dst, `,"roots":`...), trie.children, appendNode), '}')
}

func appendNode(dst []byte, node *Node) []byte {
	dst = jsontree.AppendString(append(dst, `{"kind":`...), stepNames[node.kind])
	dst = jsontree.AppendString(append(dst, `,"name":`...), node.name)
	if len(node.uses) > 0 {
		dst = jsontree.AppendArray(append(dst, `,"uses":`...), node.uses, appendUse)
	}
	if len(node.children) > 0 {
		dst = jsontree.AppendArray(append(dst, `,"children":`...), node.children, appendNode)
	}
	return append(dst, '}')
}

func appendUse(dst []byte, use Use) []byte {
	dst = jsontree.AppendString(append(dst, `{"kind":`...), useNames[use.kind])
	if use.operand != "" {
		dst = jsontree.AppendString(append(dst, `,"operand":`...), use.operand)
	}
	return append(jsontree.AppendArray(append(dst, `,"policies":`...), use.policies, jsontree.AppendString), '}')
}
