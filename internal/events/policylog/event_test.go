package policylog

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func template(id string) *bundle.Bundle {
	return must(bundle.Compile(bundle.Inputs{
		Schema:   bundle.File{Data: []byte("entity User; action read appliesTo { principal: User, resource: User };")},
		Policies: []bundle.File{{Data: []byte(`@id("` + id + `") permit (principal == ?principal, action, resource);`)}},
	}, nil))
}

func link(id string) bundle.Link {
	return bundle.Link{TemplateID: "t", ID: id, Principal: types.NewEntityUID("User", types.String(id))}
}

// golden pins format 1. Streams hold such events, so they must stay readable.
func golden() map[string]*event {
	a := link("a")
	const linkJSON = `{"template_id":"t","link_id":"a","args":{"?principal":"User::\"a\""}}`
	const wholeJSON = `"schema":"entity User; action read appliesTo { principal: User, resource: User };",` +
		`"policies":"@id(\"t\") permit (principal == ?principal, action, resource);\n","links":[` + linkJSON + `]}`
	restated := wholeEvent(must(template("t").Link(a)))
	restated.checkpoint, restated.version = &logTime{1, 2}, "v"
	return map[string]*event{
		`{}`:                                   {kind: readFiles},
		`{"format":1,` + wholeJSON:             wholeEvent(must(template("t").Link(a))),
		`{"format":1,"link":` + linkJSON + `}`: {kind: linkChange, change: change{link: &a}},
		`{"format":1,"unlink":"a"}`:            {kind: linkChange, change: change{unlink: "a"}},
		`{"format":1,"object":"o","size":7}`:   {kind: stored, object: "o", size: 7},

		`{"format":1,"checkpoint":{"base":1,"last":2,"version":"v"},` + wholeJSON: restated,
		`{"format":1,"checkpoint":{"base":1,"last":2,"version":"v"},"object":"o","size":7}`: {
			kind: stored, object: "o", size: 7, checkpoint: &logTime{1, 2}, version: "v",
		},
		`{"format":1,"checkpoint":{"base":0,"last":2},"changes":[{"unlink":"b"},{"link":` + linkJSON + `}]}`: {
			kind: readFiles, checkpoint: &logTime{0, 2}, changes: []change{{unlink: "b"}, {link: &a}},
		},
	}
}

func TestFormat(t *testing.T) {
	for text, e := range golden() {
		if got := string(e.encode()); got != text {
			t.Errorf("wrote %s\nwant  %s", got, text)
		}
		if got := string(must(parseEvent([]byte(text))).encode()); got != text {
			t.Errorf("read %s\nas   %s", text, got)
		}
	}
}

func TestObjectFormat(t *testing.T) {
	// {"format":1,"schema":"s","policies":"p"}, from gzip(1).
	const packed = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\xab\x56\x4a\xcb\x2f\xca\x4d\x2c\x51\xb2\x32\xd4\x51\x2a\x4e\xce\x48\xcd\x4d\x54\xb2\x52\x2a\x56\xd2\x51\x2a\xc8\xcf\xc9\x4c\xce\x4c\x2d\x06\x72\x0b\x94\x6a\x01\x8f\x24\xfb\xda\x28\x00\x00\x00"
	if e := must(unpack([]byte(packed))); e.kind != whole || string(e.sources.Policies[0].Data) != "p" {
		t.Errorf("got %+v", e)
	}
	for _, bad := range [][]byte{nil, []byte(packed[:30]), compress([]byte(`{"object":"o","size":1}`))} {
		if _, err := unpack(bad); err == nil {
			t.Errorf("%q is taken for a bundle", bad)
		}
	}
}

func TestBadEvents(t *testing.T) {
	for text, want := range map[string]string{
		`[]`:                               "object",
		`{"schema": "s"}`:                  `"policies"`,
		`{"schema": 1, "policies": ""}`:    `"schema"`,
		`{"schema": "", "polices": ""}`:    "polices",
		`{"unlink": 1}`:                    "id of a link",
		`{"unlink": "a", "link": {}}`:      "link",
		`{"link": {"link_id": "a"}}`:       "template_id",
		`{"object": "o", "size": -1}`:      `"size"`,
		`{"changes": []}`:                  "checkpoint",
		`{"changes": [], "checkpoint": 1}`: `"base"`,
	} {
		if _, err := parseEvent([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want a word on %s", text, err, want)
		}
	}
	if _, err := parseEvent([]byte(`{"format": 2, "anything": 1}`)); !errors.Is(err, errFormat) {
		t.Errorf("a later format gives %v", err)
	}
}

func FuzzPolicyEvent(f *testing.F) {
	for text := range golden() {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := parseEvent(data)
		if err != nil {
			return
		}
		again, err := parseEvent(e.encode())
		if err != nil || again.kind != e.kind || !bytes.Equal(again.encode(), e.encode()) {
			t.Fatalf("%s is written as %s, which does not read back: %v", data, e.encode(), err)
		}
	})
}
