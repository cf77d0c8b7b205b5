package bundle

import (
	"bytes"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// linkKeys names the members of a link, which differ between the Cedar CLI's file and a JSON policy set.
type linkKeys struct{ template, id, args string }

var (
	cliKeys = linkKeys{"template_id", "link_id", "args"}
	setKeys = linkKeys{"templateId", "newId", "values"}
)

// placedLink is a link with its file and line.
type placedLink struct {
	Link
	place
}

// MarshalJSON writes the link as the Cedar CLI does.
func (l Link) MarshalJSON() ([]byte, error) {
	out := jsontree.AppendString([]byte(`{"template_id":`), l.TemplateID)
	out = jsontree.AppendString(append(out, `,"link_id":`...), l.ID)
	args := jsontree.Node{Kind: jsontree.Object}
	for i, uid := range []types.EntityUID{l.Principal, l.Resource} {
		if uid != (types.EntityUID{}) {
			args.Items = append(args.Items, jsontree.Node{Kind: jsontree.String, Key: slotNames[i], Text: uid.String()})
		}
	}
	return append(args.Append(append(out, `,"args":`...)), '}'), nil
}

var slotNames = []string{principalSlot, resourceSlot}

// UnmarshalJSON reads what MarshalJSON writes. An entity may be in any form of uid.
func (l *Link) UnmarshalJSON(data []byte) error {
	node, err := jsontree.Parse(data)
	if err != nil {
		return err
	}
	*l, err = cliKeys.read(node)
	return err
}

// read decodes one link. Even with an error it returns the link's id, if there is one, for the message.
func (k linkKeys) read(node *jsontree.Node) (Link, error) {
	var link Link
	template, id, args := node.Get(k.template), node.Get(k.id), node.Get(k.args)
	if id.Is(jsontree.String) {
		link.ID = id.Text
	}
	if err := node.Only(k.template, k.id, k.args); err != nil {
		return link, err
	}
	if !template.Is(jsontree.String) || !id.Is(jsontree.String) || !args.Is(jsontree.Object) {
		return link, fmt.Errorf("a link needs the strings %q and %q, and the object %q", k.template, k.id, k.args)
	}
	link.TemplateID = template.Text
	if err := args.Only(slotNames...); err != nil {
		return link, fmt.Errorf("%s: %w", k.args, err)
	}
	for i, uid := range []*types.EntityUID{&link.Principal, &link.Resource} {
		if arg := args.Get(slotNames[i]); arg != nil {
			var err error
			if *uid, err = cedarjson.UID(arg); err != nil {
				return link, fmt.Errorf("`%s`: %w", arg.Key, err)
			}
		}
	}
	return link, nil
}

// readAll reads an array of links, which begins at the given place. An empty file holds no links, as in the Cedar CLI.
func (k linkKeys) readAll(start place, text []byte) ([]placedLink, problem.List) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, nil
	}
	root, err := jsontree.Parse(text)
	if err != nil {
		found := problem.From(start.file, err)
		found.Line += start.line - 1
		return nil, problem.List{found}
	}
	if root.Kind != jsontree.Array {
		return nil, problem.List{start.problem("", fmt.Sprintf("expected an array of links, got %s", root.Kind))}
	}
	links := make([]placedLink, 0, len(root.Items))
	var problems problem.List
	numbers := lines{file: start.file, text: text, seen: start.line - 1}
	for i := range root.Items {
		at := numbers.place(root.Items[i].End)
		if link, err := k.read(&root.Items[i]); err != nil {
			problems = append(problems, at.problem(link.ID, err.Error()))
		} else {
			links = append(links, placedLink{link, at})
		}
	}
	return links, problems
}
