package upstream

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	vp "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions"
	vptypes "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions/types"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/lex"
)

const (
	pageSize     = 50
	batchGetSize = 100
)

// contents is one reading of a policy store.
type contents struct {
	schema     string
	statements map[string]statement // policies and templates, by the store's id
	links      []bundle.Link
}

type statement struct {
	text    string
	updated time.Time
}

// reuse takes a statement from the last reading if its date is the same, since the quotas for fetching are low.
func (c *contents) reuse(last *contents, id string, updated *time.Time) bool {
	held, found := last.statements[id]
	if found = found && updated != nil && held.updated.Equal(*updated); found {
		c.statements[id] = held
	}
	return found
}

func (s *PolicyStore) fetch(ctx context.Context, last *contents) (*contents, error) {
	schema, err := s.client.GetSchema(ctx, &vp.GetSchemaInput{PolicyStoreId: &s.id}, patiently)
	if err != nil {
		return nil, err
	}
	c := &contents{schema: aws.ToString(schema.Schema), statements: map[string]statement{}}
	if err := s.fetchPolicies(ctx, c, last); err != nil {
		return nil, err
	}
	// Templates come second, so that one made together with its first link is not missed.
	return c, s.fetchTemplates(ctx, c, last)
}

func (s *PolicyStore) fetchPolicies(ctx context.Context, c, last *contents) error {
	var changed []vptypes.BatchGetPolicyInputItem
	pages := vp.NewListPoliciesPaginator(s.client, &vp.ListPoliciesInput{PolicyStoreId: &s.id, MaxResults: aws.Int32(pageSize)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx, patiently)
		if err != nil {
			return err
		}
		for _, item := range page.Policies {
			id := aws.ToString(item.PolicyId)
			if linked, is := item.Definition.(*vptypes.PolicyDefinitionItemMemberTemplateLinked); is {
				c.links = append(c.links, bundle.Link{
					ID: id, TemplateID: aws.ToString(linked.Value.PolicyTemplateId),
					Principal: slotValue(linked.Value.Principal), Resource: slotValue(linked.Value.Resource),
				})
			} else if !c.reuse(last, id, item.LastUpdatedDate) {
				changed = append(changed, vptypes.BatchGetPolicyInputItem{PolicyStoreId: &s.id, PolicyId: item.PolicyId})
			}
		}
	}
	for batch := range slices.Chunk(changed, batchGetSize) {
		if err := s.fetchStatements(ctx, c, batch); err != nil {
			return err
		}
	}
	return nil
}

func slotValue(id *vptypes.EntityIdentifier) types.EntityUID {
	if id == nil {
		return types.EntityUID{}
	}
	return types.NewEntityUID(types.EntityType(aws.ToString(id.EntityType)), types.String(aws.ToString(id.EntityId)))
}

// fetchStatements fails unless it gets them all: a bundle that lacks a forbid is worse than an old one.
func (s *PolicyStore) fetchStatements(ctx context.Context, c *contents, batch []vptypes.BatchGetPolicyInputItem) error {
	out, err := s.client.BatchGetPolicy(ctx, &vp.BatchGetPolicyInput{Requests: batch}, patiently)
	if err != nil {
		return err
	}
	for _, item := range out.Results {
		if static, is := item.Definition.(*vptypes.PolicyDefinitionDetailMemberStatic); is && static.Value.Statement != nil {
			c.statements[aws.ToString(item.PolicyId)] = statement{*static.Value.Statement, aws.ToTime(item.LastUpdatedDate)}
		}
	}
	for _, item := range batch {
		if _, found := c.statements[aws.ToString(item.PolicyId)]; !found {
			return fmt.Errorf("policy %q is listed, but its text could not be fetched", aws.ToString(item.PolicyId))
		}
	}
	return nil
}

func (s *PolicyStore) fetchTemplates(ctx context.Context, c, last *contents) error {
	pages := vp.NewListPolicyTemplatesPaginator(s.client, &vp.ListPolicyTemplatesInput{PolicyStoreId: &s.id, MaxResults: aws.Int32(pageSize)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx, patiently)
		if err != nil {
			return err
		}
		for _, item := range page.PolicyTemplates {
			id := aws.ToString(item.PolicyTemplateId)
			if c.reuse(last, id, item.LastUpdatedDate) {
				continue
			}
			out, err := s.client.GetPolicyTemplate(ctx, &vp.GetPolicyTemplateInput{PolicyStoreId: &s.id, PolicyTemplateId: &id}, patiently)
			if err != nil {
				return err
			}
			c.statements[id] = statement{aws.ToString(out.Statement), aws.ToTime(out.LastUpdatedDate)}
		}
	}
	return nil
}

func (c *contents) compile(previous *bundle.Bundle) (*bundle.Bundle, error) {
	sources := bundle.Sources{Schema: bundle.File{Name: "the store's schema", Data: []byte(cmp.Or(c.schema, "{}"))}}
	for _, id := range slices.Sorted(maps.Keys(c.statements)) {
		sources.Policies = append(sources.Policies, bundle.File{Name: "the store's policies", Data: withID(id, []byte(c.statements[id].text))})
	}
	if c.links != nil {
		links, err := json.Marshal(c.links)
		if err != nil {
			return nil, err
		}
		sources.Links = []bundle.File{{Name: "the store's links", Data: links}}
	}
	return bundle.Compile(sources, previous)
}

// withID gives a statement the id that the service reports it by, in place of any @id of its own.
func withID(id string, text []byte) []byte {
	quoted := strings.TrimPrefix(types.NewEntityUID("T", types.String(id)).String(), "T::")
	tokens := slices.Collect(lex.Tokens(text))
	spells := func(i int, word string) bool { return i < len(tokens) && string(tokens[i].In(text)) == word }
	for i := range tokens {
		if spells(i, "@") && spells(i+1, "id") {
			last := i + 1
			if spells(i+2, "(") && spells(i+4, ")") {
				last = i + 4
			}
			text = slices.Concat(text[:tokens[i].Start], text[tokens[last].End:])
			break
		}
	}
	return fmt.Appendf(nil, "@id(%s) %s", quoted, text)
}
