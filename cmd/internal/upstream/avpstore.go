//go:build !shingle_noaws

package upstream

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	vp "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions"
	vptypes "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions/types"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
)

const (
	pageSize     = 50
	batchGetSize = 100
)

// storeReader downloads a policy store with the AWS SDK.
type storeReader struct {
	client *vp.Client
	id     string
}

// withLongRetries is for the calls that read the store. Their quotas are low, and no request waits for them.
func withLongRetries(o *vp.Options) {
	o.Retryer = retry.NewStandard(func(r *retry.StandardOptions) {
		r.MaxAttempts, r.MaxBackoff, r.RateLimiter = 6, 2*time.Second, ratelimit.None
	})
}

func (s *storeReader) fetch(ctx context.Context, last *contents) (*contents, error) {
	schema, err := s.client.GetSchema(ctx, &vp.GetSchemaInput{PolicyStoreId: &s.id}, withLongRetries)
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

func (s *storeReader) fetchPolicies(ctx context.Context, c, last *contents) error {
	var changed []vptypes.BatchGetPolicyInputItem
	pages := vp.NewListPoliciesPaginator(s.client, &vp.ListPoliciesInput{PolicyStoreId: &s.id, MaxResults: aws.Int32(pageSize)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx, withLongRetries)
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
func (s *storeReader) fetchStatements(ctx context.Context, c *contents, batch []vptypes.BatchGetPolicyInputItem) error {
	out, err := s.client.BatchGetPolicy(ctx, &vp.BatchGetPolicyInput{Requests: batch}, withLongRetries)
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

func (s *storeReader) fetchTemplates(ctx context.Context, c, last *contents) error {
	pages := vp.NewListPolicyTemplatesPaginator(s.client, &vp.ListPolicyTemplatesInput{PolicyStoreId: &s.id, MaxResults: aws.Int32(pageSize)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx, withLongRetries)
		if err != nil {
			return err
		}
		for _, item := range page.PolicyTemplates {
			id := aws.ToString(item.PolicyTemplateId)
			if c.reuse(last, id, item.LastUpdatedDate) {
				continue
			}
			out, err := s.client.GetPolicyTemplate(ctx, &vp.GetPolicyTemplateInput{PolicyStoreId: &s.id, PolicyTemplateId: &id}, withLongRetries)
			if err != nil {
				return err
			}
			c.statements[id] = statement{aws.ToString(out.Statement), aws.ToTime(out.LastUpdatedDate)}
		}
	}
	return nil
}
