package policylog

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// format is the version of the events that Shingle writes. Events that leave it out are of format 1.
const format = 1

var errFormat = errors.New("this release does not know the event's format")

type kind int

const (
	readFiles  kind = iota + 1 // {}
	whole                      // {"schema", "policies", "links"}
	stored                     // {"object", "size"}: a base that is kept in the object store
	linkChange                 // {"link"} or {"unlink"}
)

// event is a message on the policy subject.
type event struct {
	kind    kind
	sources bundle.Inputs // of a whole bundle
	edit    *bundle.Edit  // turns the previous bundle into this one; stored in the metadata of the object
	object  string
	size    int64  // of the object
	change  change // of a link event

	// These are set for a checkpoint, which is a base that sums up earlier events.
	checkpoint *logTime
	version    string   // of the checkpoint's bundle, unless that comes from files
	changes    []change // how the checkpoint's bundle differs from the files
}

// change adds a link, or else removes one.
type change struct {
	link   *bundle.Link
	unlink string
}

// logTime says how new a state of the log is: when NATS stored its base, and its last link event, in Unix nanoseconds.
// Unlike sequences, these times can still be compared after the stream has been recreated.
type logTime struct{ base, last int64 }

func (a logTime) before(b logTime) bool {
	return cmp.Or(cmp.Compare(a.base, b.base), cmp.Compare(a.last, b.last)) < 0
}

func parseEvent(data []byte) (*event, error) {
	node, err := jsontree.ParseDepth(data, 4*jsontree.MaxDepth)
	if err != nil {
		return nil, fmt.Errorf("the event is not JSON: %w", err)
	}
	if given := node.Get("format"); given != nil && (!given.Is(jsontree.Number) || given.Text != strconv.Itoa(format)) {
		return nil, fmt.Errorf("%w, %.20s", errFormat, given.Append(nil))
	}
	e := &event{}
	switch {
	case node.Get("link") != nil || node.Get("unlink") != nil:
		e.kind = linkChange
		e.change, err = parseChange(node)
		return e, err
	case node.Get("object") != nil:
		err = e.parseStored(node)
	case node.Get("changes") != nil:
		err = e.parseChanges(node)
	case node.Is(jsontree.Object) && len(node.Items) == 0:
		e.kind = readFiles
	default:
		err = e.parseWhole(node)
	}
	if err != nil {
		return nil, err
	}
	return e, e.parseCheckpoint(node.Get("checkpoint"))
}

func parseChange(node *jsontree.Node) (change, error) {
	if id := node.Get("unlink"); id != nil {
		if !id.Is(jsontree.String) {
			return change{}, fmt.Errorf(`"unlink": expected the id of a link, got %s`, id.Kind)
		}
		return change{unlink: id.Text}, node.Only("format", "unlink")
	}
	if err := node.Only("format", "link"); err != nil {
		return change{}, err
	}
	if node.Get("link") == nil {
		return change{}, errors.New(`expected "link" or "unlink"`)
	}
	var link bundle.Link
	if err := link.UnmarshalJSON(node.Get("link").Append(nil)); err != nil {
		return change{}, fmt.Errorf(`"link": %w`, err)
	}
	return change{link: &link}, nil
}

func (e *event) parseWhole(node *jsontree.Node) error {
	if err := node.Only("schema", "policies", "links", "format", "checkpoint"); err != nil {
		return err
	}
	schema, err := parseFile(node, "schema")
	if err != nil {
		return err
	}
	policies, err := parseFile(node, "policies")
	if err != nil {
		return err
	}
	e.kind, e.sources = whole, bundle.Inputs{Schema: schema, Policies: []bundle.File{policies}}
	if links := node.Get("links"); links.Given() {
		e.sources.Links = []bundle.File{{Name: "links", Data: links.Append(nil)}}
	}
	return nil
}

// parseFile takes the text of a file, or Cedar's JSON in its place.
func parseFile(event *jsontree.Node, name string) (bundle.File, error) {
	switch node := event.Get(name); {
	case node.Is(jsontree.String):
		return bundle.File{Name: name, Data: []byte(node.Text)}, nil
	case node.Is(jsontree.Object):
		return bundle.File{Name: name, Data: node.Append(nil)}, nil
	}
	return bundle.File{}, fmt.Errorf("a bundle needs the text of its %q", name)
}

func (e *event) parseStored(node *jsontree.Node) error {
	object := node.Get("object")
	size, valid := nonNegativeInt(node.Get("size"))
	if !object.Is(jsontree.String) || object.Text == "" || !valid {
		return errors.New(`a stored bundle needs the name of its "object", and its "size"`)
	}
	e.kind, e.object, e.size = stored, object.Text, size
	return node.Only("object", "size", "format", "checkpoint")
}

func (e *event) parseChanges(node *jsontree.Node) error {
	list := node.Get("changes")
	if !list.Is(jsontree.Array) || node.Get("checkpoint") == nil {
		return errors.New(`"changes" is an array, and belongs in a checkpoint`)
	}
	e.kind = readFiles
	for i := range list.Items {
		c, err := parseChange(&list.Items[i])
		if err != nil {
			return fmt.Errorf("changes[%d]: %w", i, err)
		}
		e.changes = append(e.changes, c)
	}
	return node.Only("changes", "format", "checkpoint")
}

func (e *event) parseCheckpoint(node *jsontree.Node) error {
	if node == nil {
		return nil
	}
	base, validBase := nonNegativeInt(node.Get("base"))
	last, validLast := nonNegativeInt(node.Get("last"))
	if !validBase || !validLast {
		return errors.New(`"checkpoint": expected the times "base" and "last"`)
	}
	e.checkpoint = &logTime{base, last}
	if version := node.Get("version"); version.Is(jsontree.String) {
		e.version = version.Text
	}
	return node.Only("base", "last", "version")
}

func nonNegativeInt(node *jsontree.Node) (int64, bool) {
	if !node.Is(jsontree.Number) {
		return 0, false
	}
	n, err := strconv.ParseInt(node.Text, 10, 64)
	return n, err == nil && n >= 0
}
