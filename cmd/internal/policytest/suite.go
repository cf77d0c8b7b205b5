// Package policytest runs files of test cases against the policies, for `shingle test`.
//
// Start reading at [Read], which finds the cases, and [Run], which judges them. json.go and yaml.go split a file into cases,
// case.go reads one, and list.go judges one that expects a list.
package policytest

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/suggest"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// Suite holds the cases of some files, as they are written.
type Suite struct {
	// Files are the test files, and the entity files that they name.
	Files []string
	cases []writtenCase
}

// fragment is one value of a file. Each is parsed by itself, so that a mistake in one case spares the others.
type fragment struct {
	line int
	node *jsontree.Node
	err  error
}

// document is a list of cases, and the entities that they share, if any.
type document struct {
	entities *fragment
	cases    []fragment
}

type writtenCase struct {
	fragment
	file   string
	shared *fragment
}

var errNoDocument = errors.New("expected a list of cases, or an object with `cases` and, if they share any, `entities`")

// Read reads test files, and the .json, .yaml and .yml files beneath folders. It leaves out a file in a folder
// that is one of the other inputs, or that a case names as its entities. A file that cannot be read becomes a case that fails.
func Read(paths, otherInputs []string) (*Suite, error) {
	found := finder{seen: map[string]bool{}}
	for _, path := range otherInputs {
		if info, err := os.Stat(path); err == nil && !info.IsDir() && !slices.Contains(paths, path) {
			found.seen[realPath(path)] = true
		}
	}
	for _, path := range paths {
		if err := found.add(path); err != nil {
			return nil, fmt.Errorf("reading the tests: %w", err)
		}
	}
	suite := &Suite{Files: found.files}
	for _, file := range found.files {
		suite.cases = append(suite.cases, readCases(file)...)
	}
	holdsEntities := map[string]bool{}
	for _, c := range suite.cases {
		for _, entities := range c.entityLists() {
			if path, named := entityFile(c.file, entities.node); named && realPath(path) != realPath(c.file) {
				holdsEntities[realPath(path)] = true
				suite.Files = append(suite.Files, path)
			}
		}
	}
	suite.Files = slices.Compact(slices.Sorted(slices.Values(suite.Files)))
	// Whatever has a request stays, so that naming the wrong file as entities cannot hide that file's cases.
	suite.cases = slices.DeleteFunc(suite.cases, func(c writtenCase) bool {
		return (c.node == nil || c.node.Get("request") == nil) && holdsEntities[realPath(c.file)]
	})
	if len(suite.cases) == 0 {
		return nil, fmt.Errorf("no test cases in %s: a folder needs .json, .yaml or .yml files", strings.Join(paths, ", "))
	}
	return suite, nil
}

// entityLists returns the shared entities and then the case's own, each only if it is given.
func (c *writtenCase) entityLists() []*fragment {
	var lists []*fragment
	if c.shared != nil {
		lists = append(lists, c.shared)
	}
	if c.node != nil && c.node.Get("entities") != nil {
		lists = append(lists, &fragment{line: c.line, node: c.node.Get("entities")})
	}
	return lists
}

func readCases(file string) []writtenCase {
	text, err := textfile.Read(file)
	var documents []document
	if err == nil {
		split := splitYAML
		if isJSON(file, text) {
			split = splitJSON
		}
		documents, err = split(text)
	}
	var cases []writtenCase
	for _, d := range documents {
		for _, c := range d.cases {
			cases = append(cases, writtenCase{c, file, d.entities})
		}
	}
	if err == nil && cases == nil {
		err = errors.New("the file has no test cases")
	}
	if err != nil {
		return []writtenCase{{file: file, fragment: fragment{err: err}}}
	}
	return cases
}

// isJSON goes by the content where the name does not tell, as with a pipe.
func isJSON(file string, text []byte) bool {
	return strings.EqualFold(filepath.Ext(file), ".json") || json.Valid(text)
}

// checkDocumentKey refuses all but the first `cases` and the first `entities`.
func checkDocumentKey(key string, line int, earlier []string) error {
	keys := []string{"cases", "entities"}
	switch {
	case slices.Contains(earlier, key):
		return fmt.Errorf("line %d: `%s` is given twice", line, key)
	case !slices.Contains(keys, key):
		return fmt.Errorf("line %d: %w, but it has the key %.100q%s", line, errNoDocument, key, suggest.Hint(key, slices.Values(keys)))
	}
	return nil
}
