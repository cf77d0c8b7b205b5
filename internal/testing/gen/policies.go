package gen

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

type policySet struct {
	random
	text   strings.Builder
	links  []bundle.Link
	linked *cedar.PolicySet
	edit   func(policy string) string // if set, it changes the text of each statement
}

func newPolicySet(d random, most int) *policySet {
	s := &policySet{random: d, links: []bundle.Link{}, linked: cedar.NewPolicySet()}
	for position := range 1 + (most-1)/2 + d.IntN(most/2+1) {
		s.addStatement(position)
	}
	return s
}

func (s *policySet) linksJSON() []byte { return must(json.Marshal(s.links)) }

func (s *policySet) addStatement(position int) {
	id := fmt.Sprintf("policy%d", position)
	if s.chance(50) {
		id = fmt.Sprintf("rule %d", position)
		fmt.Fprintf(&s.text, "@id(%q)\n", id)
	}
	// The scope is built around one request type, so that the policy and its links apply to something.
	w := &writer{random: s.random, requests: requestTypes()}
	anchor := pick(s.random, w.requests...)
	slots := 0
	if s.chance(20) {
		slots = 1 + s.IntN(3)
	}
	principal, principalType := w.scope("principal", anchor.Principal, slots&1 != 0)
	resource, resourceType := w.scope("resource", anchor.Resource, slots&2 != 0)
	effect := pick(s.random, "permit", "permit", "permit", "forbid")
	text := fmt.Sprintf("%s (%s, %s, %s)%s;", effect, principal, w.actionScope(anchor.Action), resource, w.clauses(effect == "forbid"))
	if s.edit != nil {
		text = s.edit(text)
	}
	s.text.WriteString(text + "\n\n")
	if slots == 0 {
		s.addLinked(id, text)
		return
	}
	for i := range s.IntN(5) {
		link := bundle.Link{TemplateID: id, ID: fmt.Sprintf("link %d.%d", position, i)}
		if slots&1 != 0 {
			link.Principal = s.uid(principalType())
		}
		if slots&2 != 0 {
			link.Resource = s.uid(resourceType())
		}
		s.links = append(s.links, link)
		s.addLinked(link.ID, strings.NewReplacer("?principal", link.Principal.String(), "?resource", link.Resource.String()).Replace(text))
	}
}

func (s *policySet) addLinked(id, text string) {
	var parsed cedar.Policy
	if err := parsed.UnmarshalCedar([]byte(text)); err != nil {
		panic(fmt.Sprintf("%v in %s", err, text))
	}
	s.linked.Add(cedar.PolicyID(id), &parsed)
}

// scope returns a constraint that an entity of the type can meet, and a function that picks a type for the entity that it names.
func (w *writer) scope(variable string, name types.EntityType, slot bool) (string, func() types.EntityType) {
	text, targets := variable, append([]types.EntityType{name}, Schema().Entity(name).Ancestors...)
	targetType := func() types.EntityType { return pick(w.random, targets...) }
	target := func() string {
		if slot {
			return "?" + variable
		}
		return w.uid(targetType()).String()
	}
	related := slot || w.chance(20)
	if related && w.chance(30) {
		if targets = targets[:1]; !slot {
			w.narrow(variable, name)
		}
		return text + " == " + target(), targetType
	}
	if w.chance(30) {
		w.narrow(variable, name)
		text += " is " + string(name)
	}
	if related {
		text += " in " + target()
	}
	return text, targetType
}

func (w *writer) actionScope(anchor types.EntityUID) string {
	group := pick(w.random, append([]types.EntityUID{anchor}, Schema().Action(anchor).Ancestors...)...)
	groups, text := []types.EntityUID{group}, "action in "+group.String()
	switch w.IntN(5) {
	case 0:
		groups, text = []types.EntityUID{anchor}, "action == "+anchor.String()
	case 1:
		groups = append(groups, pick(w.random, Schema().Actions()...).UID)
		text = fmt.Sprintf("action in [%s, %s]", groups[0], groups[1])
	case 2, 3:
		return "action"
	}
	w.requests = filter(w.requests, func(r schema.RequestType) bool { return slices.ContainsFunc(groups, Schema().Action(r.Action).In) })
	return text
}

// clauses writes `when` and `unless` clauses. A forbid needs at least one, or it would decide most requests.
func (w *writer) clauses(atLeastOne bool) string {
	count := pick(w.random, 0, 1, 1, 1, 1, 1, 2, 2, 3)
	if atLeastOne {
		count = max(count, 1)
	}
	var text strings.Builder
	for range count {
		depth := 1 + w.IntN(3)
		if w.chance(70) {
			fmt.Fprintf(&text, "\n%s { %s }", pick(w.random, "when", "when", "unless"), w.condition(depth))
			continue
		}
		guards, test := w.guardedTest(depth)
		for _, guard := range guards {
			fmt.Fprintf(&text, "\nwhen { %s }", guard)
		}
		fmt.Fprintf(&text, "\n%s { %s }", pick(w.random, "when", "unless"), test)
	}
	return text.String()
}
