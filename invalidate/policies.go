package invalidate

import (
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/policy"
)

// Publish replaces the bundle of every gateway in the namespace, including the links that Link has added.
// It returns the event's sequence once NATS has stored it. A gateway can still refuse the bundle: see Await.
func (c *Client) Publish(ctx context.Context, b *policy.Bundle) (sequence uint64, err error) {
	if b == nil {
		return 0, errors.New("nothing was published: there is no bundle")
	}
	return policylog.Publish(ctx, c.conn, (*bundle.Bundle)(b))
}

// Link adds one template link on every gateway. The gateways validate it against their bundle, so call Await to learn the outcome.
func (c *Client) Link(ctx context.Context, link policy.Link) (sequence uint64, err error) {
	err = checkUTF8(link.ID, link.TemplateID,
		string(link.Principal.Type), string(link.Principal.ID), string(link.Resource.Type), string(link.Resource.ID))
	if err != nil {
		return 0, err
	}
	return policylog.Link(ctx, c.conn, bundle.Link(link))
}

// Unlink removes the link with the id on every gateway. They refuse an id that they do not have, which Await reports.
func (c *Client) Unlink(ctx context.Context, id string) (sequence uint64, err error) {
	if err := checkUTF8(id); err != nil {
		return 0, err
	}
	return policylog.Unlink(ctx, c.conn, id)
}

// checkUTF8 refuses text that JSON cannot carry. Encoding would replace its bad bytes, and so name another entity or link.
func checkUTF8(texts ...string) error {
	for _, text := range texts {
		if !utf8.ValidString(text) {
			return fmt.Errorf("nothing was published: %.100q is not UTF-8", text)
		}
	}
	return nil
}

// Await waits until every live gateway has handled the policy event with the sequence, which takes half a second or more.
// A program that has called KeepCurrent counts as a gateway.
//
// It fails if a gateway refused the event, if none is live, or if the context ends first. The event stays published.
func (c *Client) Await(ctx context.Context, sequence uint64) error {
	gateways, err := follow.Await(ctx, c.conn, sequence)
	if err == nil && len(gateways) == 0 {
		err = fmt.Errorf("no gateway is live in the namespace %q", c.conn.Namespace())
	}
	for _, g := range gateways {
		if reason := g.NotAccepted(sequence); reason != "" {
			err = errors.Join(err, fmt.Errorf("%s %s", g.Name, reason))
		}
	}
	if err != nil {
		return fmt.Errorf("the change is published as event %d, but: %w", sequence, err)
	}
	return nil
}
