package policylog

import (
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func wholeEvent(b *bundle.Bundle) *event {
	return &event{kind: whole, sources: bundle.Inputs{
		Schema:   bundle.File{Name: "schema", Data: []byte(b.Schema().Text())},
		Policies: []bundle.File{{Name: "policies", Data: b.TextBytes()}},
		Links:    []bundle.File{{Name: "links", Data: jsontree.AppendArray(nil, b.Links(), appendLink)}},
	}}
}

// encode returns what parseEvent reads.
func (e *event) encode() []byte {
	if e.kind == readFiles && e.checkpoint == nil {
		return []byte("{}")
	}
	out := fmt.Appendf(nil, `{"format":%d,`, format)
	if e.checkpoint != nil {
		out = fmt.Appendf(out, `"checkpoint":{"base":%d,"last":%d`, e.checkpoint.base, e.checkpoint.last)
		if e.version != "" {
			out = jsontree.AppendString(append(out, `,"version":`...), e.version)
		}
		out = append(out, "},"...)
	}
	switch e.kind {
	case whole:
		out = appendFile(append(out, `"schema":`...), e.sources.Schema)
		out = appendFile(append(out, `,"policies":`...), e.sources.Policies[0])
		for _, links := range e.sources.Links {
			out = append(append(out, `,"links":`...), links.Data...)
		}
	case stored:
		out = fmt.Appendf(jsontree.AppendString(append(out, `"object":`...), e.object), `,"size":%d`, e.size)
	case linkChange:
		out = e.change.appendMember(out)
	case readFiles:
		out = jsontree.AppendArray(append(out, `"changes":`...), e.changes, func(out []byte, c change) []byte {
			return append(c.appendMember(append(out, '{')), '}')
		})
	}
	return append(out, '}')
}

func appendFile(out []byte, file bundle.File) []byte {
	out = slices.Grow(out, len(file.Data)*9/8)    // Quotes and line ends are escaped.
	out, _ = jsontext.AppendQuote(out, file.Data) // It fails only for what is not UTF-8, which no bundle holds.
	return out
}

func (c change) appendMember(out []byte) []byte {
	if c.link == nil {
		return jsontree.AppendString(append(out, `"unlink":`...), c.unlink)
	}
	return appendLink(append(out, `"link":`...), *c.link)
}

func appendLink(out []byte, link bundle.Link) []byte {
	data, _ := link.MarshalJSON() // It cannot fail.
	return append(out, data...)
}
