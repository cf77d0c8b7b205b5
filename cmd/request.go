package cmd

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// invocation holds the request and the opened gateway for one run of a command such as authorize or list.
type invocation struct {
	gateway *gateway.Gateway
	engine  *engine.Engine
	body    *jsontree.Node // as it would be sent over HTTP
	json    bool           // print JSON, not text
}

// runWithRequest gives a command the flags for a request, its inputs and the output format.
// When the command runs, it reads the request, opens a gateway and calls answer.
func runWithRequest(c *cobra.Command, answer func(invocation) error) {
	request := bindRequest(c)
	format := bindFormat(c)
	timing := c.Flags().BoolP("timing", "t", false, "print the time that the answer took to standard error")
	settings := config.Bind(c.Flags(), config.Inputs)
	addIgnoredCedarFlags(c)
	c.Args = onlyFlags
	c.RunE = func(c *cobra.Command, _ []string) (err error) {
		q := invocation{json: format.json(c)}
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		if q.body, err = request.read(c); err != nil {
			return err
		}
		if err := readPipedPolicies(c, cfg, request); err != nil {
			return err
		}
		log := cfg.Logger(c.ErrOrStderr())
		if q.gateway, err = gateway.Open(c.Context(), cfg, log); err != nil {
			return err
		}
		defer q.gateway.Close()
		if q.engine, err = q.gateway.Engine(); err != nil {
			return err
		}
		if !slices.ContainsFunc(q.body.Items, func(member jsontree.Node) bool { return member.Key == "entities" }) {
			defer reportMissingSource(cfg, log, q.engine) // After the answer, where it is the last thing on the screen.
		}
		if *timing {
			defer func(began time.Time) { c.PrintErrf("answered in %d microseconds\n", time.Since(began).Microseconds()) }(time.Now())
		}
		return answer(q)
	}
}

type requestFlags struct {
	file, principal, action, resource, context string
	explain                                    bool
}

func bindRequest(c *cobra.Command) *requestFlags {
	r, flags := new(requestFlags), c.Flags()
	flags.StringVarP(&r.principal, "principal", "l", "", "the principal's `uid`, such as 'User::\"alice\"'")
	flags.StringVarP(&r.action, "action", "a", "", "the action's `uid`, such as 'Action::\"read\"'")
	flags.StringVarP(&r.resource, "resource", "r", "", "the resource's `uid`")
	flags.StringVarP(&r.context, "context", "c", "", "JSON `file` of the context, or the JSON itself")
	flags.StringVar(&r.file, "request-json", "", "JSON `file` of the whole request, as it is sent over HTTP; - is standard input")
	flags.BoolVar(&r.explain, "explain", false, "also show what each round loaded")
	return r
}

func (r *requestFlags) read(c *cobra.Command) (*jsontree.Node, error) {
	body := &jsontree.Node{Kind: jsontree.Object}
	var err error
	switch inFlags := r.principal+r.action+r.resource+r.context != ""; {
	case inFlags && r.file != "":
		return nil, errors.New("give either --request-json, or --principal, --action, --resource and --context")
	case inFlags:
		err = r.fill(c, body)
	case r.file != "":
		body, err = readJSON(c, r.file)
	default:
		return nil, errors.New("a request is needed: give --principal, --action and --resource, or --request-json")
	}
	if err == nil && r.explain {
		setMember(body, "explain", jsontree.Node{Kind: jsontree.Bool, Text: "true"})
	}
	return body, err
}

func (r *requestFlags) fill(c *cobra.Command, body *jsontree.Node) error {
	for _, flag := range [][2]string{{"principal", r.principal}, {"action", r.action}, {"resource", r.resource}} {
		name, text := flag[0], flag[1]
		switch bare := !strings.Contains(text, `"`); {
		case text == "":
		case !bare:
			setMember(body, name, textNode(text))
		case name != "action" && c.Annotations[takesUnknowns] != "":
			setMember(body, name, jsontree.Node{Kind: jsontree.Object, Items: []jsontree.Node{{Key: "type", Kind: jsontree.String, Text: text}}})
		default:
			return fmt.Errorf(`--%s: %.100q is not an entity uid; write it as Type::"id", which a shell needs in quotes: 'Type::"id"'`, name, text)
		}
	}
	if r.context == "" {
		return nil
	}
	context, err := readJSON(c, r.context)
	if err == nil {
		setMember(body, "context", *context)
	}
	return err
}

// takesUnknowns is the annotation of a command on which a bare type, such as --resource Story, stands for an unknown entity.
const takesUnknowns = "takes-unknowns"

func textNode(text string) jsontree.Node { return jsontree.Node{Kind: jsontree.String, Text: text} }

// setMember sets a key of a request, in place of any value that it had.
func setMember(body *jsontree.Node, key string, value jsontree.Node) {
	value.Key = key
	body.Items = append(slices.DeleteFunc(body.Items, func(member jsontree.Node) bool { return member.Key == key }), value)
}

// readJSON reads a file, standard input for "-", or the argument itself if it is an object.
func readJSON(c *cobra.Command, argument string) (*jsontree.Node, error) {
	name, data := argument, []byte(argument)
	var err error
	switch {
	case strings.HasPrefix(strings.TrimSpace(argument), "{"):
		name = "the JSON given"
	case argument == "-":
		name = "standard input"
		if data, err = io.ReadAll(c.InOrStdin()); err == nil {
			data, err = textfile.Decode(data)
		}
	default:
		if data, err = textfile.Read(argument); err != nil {
			return nil, err
		}
	}
	var node *jsontree.Node
	if err == nil {
		node, err = jsontree.Parse(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return node, nil
}
