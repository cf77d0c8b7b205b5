//go:build !shingle_noaws

package upstream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	vp "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions"
	vptypes "github.com/aws/aws-sdk-go-v2/service/verifiedpermissions/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/policy"
)

// avp asks Amazon Verified Permissions.
type avp struct {
	client *vp.Client
	store  *PolicyStore
	shape  engine.Shape

	singles, batches *quota
}

func openAVP(ctx context.Context, s *settings, log *slog.Logger) (*Upstream, error) {
	cfg, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithRegion(s.Region), awsconfig.WithHTTPClient(awshttp.NewBuildableClient()))
	if err != nil {
		return nil, err
	}
	if cfg.Region == "" {
		return nil, errors.New("give `region`, or set AWS_REGION")
	}
	built, _ := cfg.HTTPClient.(*awshttp.BuildableClient) // It now trusts AWS_CA_BUNDLE.
	transport := built.GetTransport()
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost = idleConnections, idleConnections
	client := vp.NewFromConfig(cfg, func(o *vp.Options) {
		o.HTTPClient = smithyhttp.ClientDoFunc(func(request *http.Request) (*http.Response, error) {
			addTraceHeaders(request)
			return transport.RoundTrip(request)
		})
		o.Retryer = decisionRetryer()
		if s.URL != "" {
			o.BaseEndpoint = &s.URL
		}
	})
	store := newStore((&storeReader{client, s.PolicyStore}).fetch, s, log)
	authorizer := &avp{
		client: client, store: store, shape: s.shape(),
		singles: newQuota("IsAuthorized", "single_rate", s.SingleRate), batches: newQuota("BatchIsAuthorized", "batch_rate", s.BatchRate),
	}
	return &Upstream{Authorizer: authorizer, Store: store, Close: transport.CloseIdleConnections}, nil
}

func (a *avp) Shape() engine.Shape { return a.shape }

func (a *avp) Authorize(ctx context.Context, b *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	if err := a.store.checkCurrent(); err != nil {
		return nil, err
	}
	answers := make([]engine.Answer, len(questions))
	var sendable []int
	for i := range questions {
		if answers[i].Err = checkIdentifiers(&questions[i]); answers[i].Err == nil {
			sendable = append(sendable, i)
		}
	}
	calls := packCalls(questions, sendable)
	inParallel(len(calls), func(i int) { a.answer(ctx, b, calls[i], answers) })
	return answers, nil
}

// answer fills in the answers to the questions of one call.
func (a *avp) answer(ctx context.Context, b *policy.Bundle, c *avpCall, answers []engine.Answer) {
	results, err := a.call(ctx, b.Version(), c)
	if _, invalid := errors.AsType[*vptypes.ValidationException](err); invalid && len(c.questions) > 1 {
		// The service refuses a whole batch for one question, and does not say which.
		inParallel(len(c.questions), func(i int) { a.answer(ctx, b, singleCall(c.questions[i], c.indexes[i]), answers) })
		return
	}
	for position, index := range c.indexes {
		if err != nil {
			answers[index].Err = fmt.Errorf("the call to Verified Permissions failed: %w", err)
		} else {
			answers[index] = readResult(results[position], b)
		}
	}
}

// checkIdentifiers applies the service's limits on the length of the ids and types in a request.
func checkIdentifiers(q *engine.Question) error {
	const longestType, longestEntityID, longestActionID = 200, 612, 512
	for _, field := range []struct {
		name, text string
		longest    int
	}{
		{"principal's id", string(q.Principal.ID), longestEntityID}, {"principal's type", string(q.Principal.Type), longestType},
		{"action's id", string(q.Action.ID), longestActionID}, {"action's type", string(q.Action.Type), longestType},
		{"resource's id", string(q.Resource.ID), longestEntityID}, {"resource's type", string(q.Resource.Type), longestType},
	} {
		if length := utf8.RuneCountInString(field.text); length == 0 || length > field.longest {
			err := fmt.Errorf("the %s %.40q has %d characters, and Verified Permissions takes 1 to %d", field.name, field.text, length, field.longest)
			return &engine.Error{Code: engine.Unanswerable, Err: err}
		}
	}
	return nil
}

// call uses IsAuthorized for one question, since that has the higher quota, and BatchIsAuthorized for several.
func (a *avp) call(ctx context.Context, version string, c *avpCall) ([]vptypes.BatchIsAuthorizedOutputItem, error) {
	withVersion := vp.WithAPIOptions(smithyhttp.SetHeaderValue(versionHeader, version))
	entities := &vptypes.EntitiesDefinitionMemberCedarJson{Value: string(c.entities.encode())}
	if len(c.questions) == 1 {
		item := requestItem(c.questions[0])
		input := &vp.IsAuthorizedInput{
			PolicyStoreId: &a.store.id, Entities: entities,
			Principal: item.Principal, Action: item.Action, Resource: item.Resource, Context: item.Context,
		}
		out, err := callWithinQuota(ctx, a.singles, func() (*vp.IsAuthorizedOutput, error) { return a.client.IsAuthorized(ctx, input, withVersion) })
		if err != nil {
			return nil, err
		}
		return []vptypes.BatchIsAuthorizedOutputItem{{Decision: out.Decision, DeterminingPolicies: out.DeterminingPolicies, Errors: out.Errors}}, nil
	}
	input := &vp.BatchIsAuthorizedInput{PolicyStoreId: &a.store.id, Entities: entities}
	for _, q := range c.questions {
		input.Requests = append(input.Requests, requestItem(q))
	}
	out, err := callWithinQuota(ctx, a.batches, func() (*vp.BatchIsAuthorizedOutput, error) {
		return a.client.BatchIsAuthorized(ctx, input, withVersion)
	})
	if err != nil {
		return nil, err
	}
	if len(out.Results) != len(c.questions) {
		return nil, fmt.Errorf("it gave %d results for %d requests", len(out.Results), len(c.questions))
	}
	return out.Results, nil
}

func requestItem(q *engine.Question) vptypes.BatchIsAuthorizedInputItem {
	action := identifier(q.Action)
	item := vptypes.BatchIsAuthorizedInputItem{
		Principal: identifier(q.Principal),
		Action:    &vptypes.ActionIdentifier{ActionType: action.EntityType, ActionId: action.EntityId},
		Resource:  identifier(q.Resource),
	}
	if q.Context.Len() > 0 {
		item.Context = &vptypes.ContextDefinitionMemberCedarJson{Value: string(cedarjson.AppendValue(nil, q.Context))}
	}
	return item
}

func identifier(uid types.EntityUID) *vptypes.EntityIdentifier {
	return &vptypes.EntityIdentifier{EntityType: new(string(uid.Type)), EntityId: new(string(uid.ID))}
}

func readResult(result vptypes.BatchIsAuthorizedOutputItem, b *policy.Bundle) engine.Answer {
	if result.Decision != vptypes.DecisionAllow && result.Decision != vptypes.DecisionDeny {
		return engine.Answer{Err: fmt.Errorf("the decision of Verified Permissions is %.40q, which is neither ALLOW nor DENY", result.Decision)}
	}
	answer := engine.Answer{Allow: result.Decision == vptypes.DecisionAllow}
	for _, item := range result.DeterminingPolicies {
		answer.Reasons = append(answer.Reasons, aws.ToString(item.PolicyId))
	}
	for _, item := range result.Errors {
		answer.Errors = append(answer.Errors, policyError(aws.ToString(item.ErrorDescription), b))
	}
	return answer
}
