package invalidate

import (
	"context"
	"fmt"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// Entities says that entities were changed, created or deleted. It returns once NATS has stored the event,
// or gives up after a few seconds. After an error the event may or may not be stored, and it is safe to send it again.
func (c *Client) Entities(ctx context.Context, uids ...types.EntityUID) (token string, err error) {
	return c.publish(ctx, ledger.Event{UIDs: uids})
}

// Types is Entities for every entity of the types.
func (c *Client) Types(ctx context.Context, names ...types.EntityType) (token string, err error) {
	return c.publish(ctx, ledger.Event{Types: names})
}

// All is Entities for every entity.
func (c *Client) All(ctx context.Context) (token string, err error) {
	return c.publish(ctx, ledger.Event{All: true})
}

func (c *Client) publish(ctx context.Context, event ledger.Event) (string, error) {
	// An event that gateways cannot read would make them all drop their caches.
	if _, err := ledger.ParseEvent(event.JSON()); err != nil {
		return "", fmt.Errorf("nothing was invalidated: %w", err)
	}
	seq, err := c.conn.Invalidate(ctx, event)
	if err != nil {
		return "", err
	}
	return strconv.FormatUint(seq, 10), nil
}
