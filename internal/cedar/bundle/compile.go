package bundle

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/cedar/problem"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// File is a named input. The name is only for error messages.
type File struct {
	Name string
	Data []byte
}

// Inputs is everything that a bundle is made from. The order of the policy files decides ids that come from position.
type Inputs struct {
	Schema   File
	Policies []File
	Links    []File
	// FromDisk says that the schema is a file. An empty one is then a mistake, even beside no policies.
	FromDisk bool
}

// Compile parses and validates the sources. Its error is a problem.List of all that is wrong with them.
// If the previous bundle, which may be nil, has the same schema, only what changed is parsed and validated,
// and the two share every Policy and Body that did not.
func Compile(sources Inputs, previous *Bundle) (*Bundle, error) {
	c := &compiler{base: &base{}, previous: &Bundle{base: &base{}}}
	c.readSchema(sources.Schema, previous)
	c.known.statements = c.previous.statements
	c.rawPolicies = make([]rawPolicy, 0, len(c.previous.statements))
	before := len(c.problems)
	for _, file := range sources.Policies {
		c.split(file)
	}
	c.incomplete = len(c.problems) > before
	c.compileStatements()
	c.linkFiles = map[digest][]placedLink{}
	for _, file := range sources.Links {
		c.readLinks(file)
	}
	policies := c.instantiateLinks(c.nameStatements())
	// An empty schema explains every other problem. A stored bundle that holds nothing at all is valid, and denies everything.
	if c.schema != nil && (sources.FromDisk || c.problems != nil) {
		if err := c.schema.CheckNotEmpty(sources.Schema.Name); err != nil {
			return nil, err
		}
	}
	if c.problems != nil {
		return nil, sorted(c.problems, sources)
	}
	return newBundle(c.base, newTable(policies, &c.previous.policies)), nil
}

type compiler struct {
	*base
	previous    *Bundle // empty unless it has the same schema
	known       statementCache
	rawPolicies []rawPolicy
	links       []placedLink
	ids         map[string]idOwner
	aliases     map[alias]string
	problems    problem.List
	// incomplete says that a file of policies could not be read, so a template that seems to be missing may be in it.
	incomplete bool
}

// idOwner is the statement or link that first used an id.
type idOwner struct {
	place
	statement *statement // nil for a link
}

// alias is the key of a template in a JSON policy set. The set's links use it even if an annotation gives another id.
type alias struct{ file, key string }

func (p place) problem(policy, cause string) problem.Problem {
	return problem.Problem{File: p.file, Line: p.line, Policy: policy, Cause: cause}
}

func (c *compiler) decode(file File) []byte {
	text, err := textfile.Decode(file.Data)
	if err != nil {
		c.problems = append(c.problems, problem.From(file.Name, err))
	}
	return text
}

func (c *compiler) readSchema(file File, previous *Bundle) {
	if previous != nil {
		if text, err := textfile.Decode(file.Data); err == nil && string(text) == previous.schema.Text() {
			c.schema, c.previous = previous.schema, previous
			return
		}
	}
	var err error
	if c.schema, err = schema.Parse(file.Name, file.Data); err != nil && !errors.As(err, &c.problems) {
		c.problems = problem.List{{Cause: err.Error()}}
	}
}

func (c *compiler) split(file File) {
	text := c.decode(file)
	if !lex.IsJSON(text) {
		c.rawPolicies = splitText(c.rawPolicies, file.Name, text, &c.known)
		return
	}
	found := splitJSON(file.Name, text)
	c.rawPolicies = append(c.rawPolicies, found.rawPolicies...)
	c.links = append(c.links, found.links...)
	c.problems = append(c.problems, found.problems...)
}

func (c *compiler) readLinks(file File) {
	key := hashInput(nil).text(file.Name).digest(sha256.Sum256(file.Data)).sum()
	links, known := c.previous.linkFiles[key]
	if !known {
		var problems problem.List
		links, problems = cliKeys.readAll(place{file.Name, 1}, c.decode(file))
		c.problems = append(c.problems, problems...)
	}
	c.linkFiles[key] = links
	c.links = append(c.links, links...)
}

// cacheKey holds everything that the compiled statement depends on. JSON gets a prefix that no Cedar text can start with.
func (p rawPolicy) cacheKey() []byte {
	switch {
	case p.key != nil:
		return append(hashInput("\xff").text(*p.key), p.source...)
	case p.json:
		return append([]byte("\xfe"), p.source...)
	}
	return p.source
}

func (c *compiler) compileStatements() {
	c.statements = make([]*statement, len(c.rawPolicies))
	var fresh []*statement
	var raw []rawPolicy
	for i, p := range c.rawPolicies {
		s := p.known
		if s == nil {
			s = c.known.find(p.cacheKey())
		}
		if s == nil {
			s = &statement{source: string(p.cacheKey())}
			fresh, raw = append(fresh, s), append(raw, p)
		}
		c.statements[i] = s
	}
	inParallel(len(fresh), func(i int) { fresh[i].compile(raw[i], c.schema) })
	shareBodies(fresh, c.previous.statements)
}

// shareBodies gives fresh statements with equal conditions one Body: that of an older statement, if there is one.
func shareBodies(fresh, older []*statement) {
	bodies := make(map[digest]*Body, len(fresh))
	var firstBytes [256]bool // a cheap filter, so that most older statements need no look-up in the map
	for _, s := range fresh {
		bodies[s.bodyDigest], firstBytes[s.bodyDigest[0]] = s.body, true
	}
	for _, s := range older {
		if firstBytes[s.bodyDigest[0]] && bodies[s.bodyDigest] != nil {
			bodies[s.bodyDigest] = s.body
		}
	}
	for _, s := range fresh {
		s.body = bodies[s.bodyDigest]
	}
}

func inParallel(count int, do func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), count) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(count); i = next.Add(1) - 1 {
				do(int(i))
			}
		})
	}
	workers.Wait()
}

// nameStatements gives each statement its id, fills the table of templates, and returns the static policies.
func (c *compiler) nameStatements() []*Policy {
	c.ids = make(map[string]idOwner, len(c.rawPolicies)+len(c.links))
	c.aliases = map[alias]string{}
	policies := make([]*Policy, 0, len(c.rawPolicies)+len(c.links))
	var templates []*Policy
	for i, s := range c.statements {
		p, id := &c.rawPolicies[i], s.idAt(i)
		if p.key != nil && *p.key != id {
			c.aliases[alias{p.file, *p.key}] = id
		}
		for _, f := range s.errs {
			c.problems = append(c.problems, place{p.file, p.line + f.line}.problem(id, f.cause))
		}
		switch {
		case !c.reserveID(id, idOwner{p.place, s}) || s.errs != nil || c.schema == nil:
		case s.isTemplate():
			templates = append(templates, reuse(c.previous.templates.get(id), s, id))
		default:
			policies = append(policies, reuse(c.previous.policies.get(id), s, id))
		}
	}
	c.templates = newTable(templates, &c.previous.templates)
	return policies
}

// reuse returns the old policy if the statement means the same, and otherwise a new one.
func reuse(old *Policy, s *statement, id string) *Policy {
	if old != nil && old.link == nil && old.statement.digest == s.digest {
		return old
	}
	return s.policy(id)
}

// reserveID reports whether the id is valid and was free. If not, it adds a problem.
func (c *compiler) reserveID(id string, owner idOwner) bool {
	first, taken := c.ids[id]
	switch {
	case id == "":
		c.problems = append(c.problems, owner.problem(id, "an id cannot be empty"))
	case taken:
		c.problems = append(c.problems, owner.problem(id, fmt.Sprintf("this id is already in use, at %s:%d", first.file, first.line)))
	default:
		c.ids[id] = owner
		return true
	}
	return false
}

func (c *compiler) instantiateLinks(policies []*Policy) []*Policy {
	for _, link := range c.links {
		if id, renamed := c.aliases[alias{link.file, link.TemplateID}]; renamed {
			link.TemplateID = id
		}
		if !c.reserveID(link.ID, idOwner{place: link.place}) || c.schema == nil {
			continue
		}
		if p, err := c.instantiate(link.Link); err != nil {
			c.problems = append(c.problems, link.problem(link.ID, err.Error()))
		} else if p != nil {
			policies = append(policies, p)
		}
	}
	return policies
}

// instantiate returns neither a policy nor an error if the link's template has errors, since those are reported already.
func (c *compiler) instantiate(link Link) (*Policy, error) {
	if target := c.ids[link.TemplateID].statement; target != nil && target.errs != nil || target == nil && c.incomplete {
		return nil, nil
	} else if target != nil && !target.isTemplate() {
		return nil, fmt.Errorf("%.200q is not a template: it has no slot", link.TemplateID)
	}
	template, err := c.findTemplate(link.TemplateID)
	if err != nil {
		return nil, err
	}
	if old := c.previous.Policy(link.ID); old != nil && old.link != nil && old.link.Link == link && old.statement.digest == template.digest {
		return old, nil
	}
	if err := template.checkLink(link, c.schema); err != nil {
		return nil, err
	}
	return template.instantiate(link), nil
}

// sorted orders problems by file, as the sources list them, and then by line.
func sorted(problems problem.List, sources Inputs) problem.List {
	order := map[string]int{}
	for i, file := range slices.Concat([]File{sources.Schema}, sources.Policies, sources.Links) {
		order[file.Name] = i
	}
	slices.SortStableFunc(problems, func(a, b problem.Problem) int {
		return cmp.Or(cmp.Compare(order[a.File], order[b.File]), cmp.Compare(a.Line, b.Line))
	})
	return problems
}
