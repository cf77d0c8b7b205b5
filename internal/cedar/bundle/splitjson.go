package bundle

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// maxJSONDepth is high because each `&&` of a chain is two levels.
const maxJSONDepth = 9000

const (
	staticKey    = "staticPolicies"
	templatesKey = "templates"
	linksKey     = "templateLinks"
)

var setMembers = []string{staticKey, templatesKey, linksKey}

// jsonFile is a file of JSON policies. It is split without building a tree, so that an unchanged policy is never decoded.
type jsonFile struct {
	rawPolicies []rawPolicy
	links       []placedLink
	problems    problem.List

	lines
	decoder *jsontext.Decoder
}

// splitJSON takes one policy, an array of them, or a policy set.
func splitJSON(file string, text []byte) *jsonFile {
	f := &jsonFile{lines: lines{file: file, text: text}, decoder: jsontext.NewDecoder(bytes.NewBuffer(text))}
	var err error
	switch {
	case f.decoder.PeekKind() == '[':
		err = f.members(f.policy)
	case isPolicySet(text):
		err = f.members(f.setMember)
	default:
		err = f.policy(nil)
	}
	if err == nil {
		if _, err = f.decoder.ReadToken(); errors.Is(err, io.EOF) {
			return f
		}
	}
	// For a syntax error, jsontree gives a clearer message and the line.
	if _, clearer := jsontree.ParseDepth(text, maxJSONDepth); clearer != nil {
		err = clearer
	}
	f.problems = append(f.problems, problem.From(file, err))
	return f
}

func isPolicySet(text []byte) bool {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text))
	_, err := decoder.ReadToken()
	for err == nil && decoder.PeekKind() == '"' {
		var key jsontext.Token
		if key, err = decoder.ReadToken(); err == nil && slices.Contains(setMembers, key.String()) {
			return true
		}
		err = errors.Join(err, decoder.SkipValue())
	}
	return false
}

// members calls read for each member of an object or array. In an array the key is nil.
func (f *jsonFile) members(read func(key *string) error) error {
	opener, err := f.decoder.ReadToken()
	keyed := opener.Kind() == '{'
	for err == nil {
		if kind := f.decoder.PeekKind(); kind == '}' || kind == ']' {
			_, err = f.decoder.ReadToken()
			break
		}
		var key *string
		if keyed {
			token, err := f.decoder.ReadToken()
			if err != nil {
				return err
			}
			key = new(token.String())
		}
		err = read(key)
	}
	return err
}

func (f *jsonFile) value() (place, []byte, error) {
	value, err := f.decoder.ReadValue()
	if err != nil {
		return place{}, nil, err
	}
	end := int(f.decoder.InputOffset())
	return f.place(end - len(value)), f.text[end-len(value) : end], nil
}

func (f *jsonFile) policy(key *string) error {
	at, source, err := f.value()
	if err == nil {
		f.rawPolicies = append(f.rawPolicies, rawPolicy{place: at, source: source, json: true, key: key})
	}
	return err
}

func (f *jsonFile) setMember(key *string) error {
	holdsPolicies := *key == staticKey || *key == templatesKey
	if kind := f.decoder.PeekKind(); holdsPolicies && (kind == '{' || kind == '[') {
		return f.members(f.policy)
	}
	at, source, err := f.value()
	switch {
	case err != nil:
		return err
	case *key == staticKey && source[0] == '"':
		return f.policiesInString(at, source)
	case holdsPolicies:
		f.problems = append(f.problems, at.problem("", "`"+*key+"` must be an object that maps ids to policies"))
	case *key == linksKey:
		links, problems := setKeys.readAll(at, source)
		f.links, f.problems = links, append(f.problems, problems...)
	default:
		unknown := jsontree.Node{Kind: jsontree.Object, Items: []jsontree.Node{{Key: *key}}}
		f.problems = append(f.problems, at.problem("", unknown.Only(setMembers...).Error()))
	}
	return nil
}

// policiesInString takes a JSON string that holds any number of policies in Cedar's syntax.
func (f *jsonFile) policiesInString(at place, quoted []byte) error {
	text, err := jsontext.AppendUnquote(nil, quoted)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	for _, p := range splitText(nil, at.file, text, &statementCache{}) {
		f.rawPolicies = append(f.rawPolicies, rawPolicy{place: at, source: jsontree.AppendString(nil, string(p.source)), json: true})
	}
	return err
}
