package cmd

import (
	"context"
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/policylog"
)

func newLinkCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "link",
		Short: "Add or remove one template link on every gateway",
		Example: `  shingle link add share-42 --template-id viewer --principal 'User::"bob"' --resource 'Document::"plan"'
  shingle link remove share-42`,
		Args: cobra.NoArgs,
		RunE: showHelp,
	}
	c.AddCommand(newLinkAddCommand(), newLinkRemoveCommand())
	return c
}

func newLinkAddCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "add LINK-ID --template-id ID [--principal UID] [--resource UID]",
		Short:   "Link a template",
		Example: `  shingle link add share-42 --nats nats://127.0.0.1:4222 --template-id viewer --principal 'User::"bob"' --resource 'Document::"plan"'`,
		Args:    oneLinkID,
	}
	change := bindLinkChange(c)
	var link bundle.Link
	c.Flags().StringVar(&link.TemplateID, "template-id", "", "`id` of the template")
	c.Flags().Var(slot{&link.Principal}, "principal", "`uid` for the template's ?principal")
	c.Flags().Var(slot{&link.Resource}, "resource", "`uid` for the template's ?resource")
	cobra.CheckErr(c.MarkFlagRequired("template-id"))
	c.RunE = func(c *cobra.Command, args []string) error {
		link.ID = args[0]
		return change.run(c,
			func(ctx context.Context, conn *bus.Conn) (uint64, error) { return policylog.Link(ctx, conn, link) },
			func(b *bundle.Bundle) (*bundle.Bundle, error) { return b.Link(link) })
	}
	return c
}

func newLinkRemoveCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "remove LINK-ID",
		Short:   "Remove a link",
		Example: "  shingle link remove share-42 --nats nats://127.0.0.1:4222",
		Args:    oneLinkID,
	}
	change := bindLinkChange(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		return change.run(c,
			func(ctx context.Context, conn *bus.Conn) (uint64, error) { return policylog.Unlink(ctx, conn, args[0]) },
			func(b *bundle.Bundle) (*bundle.Bundle, error) { return b.Unlink(args[0]) })
	}
	return c
}

func oneLinkID(c *cobra.Command, args []string) error {
	if len(args) != 1 {
		return withUsage(c, fmt.Errorf("expected one argument, the link's id, got %d", len(args)))
	}
	return nil
}

// slot is a flag that takes a uid.
type slot struct{ uid *types.EntityUID }

func (s slot) String() string { return "" }
func (s slot) Type() string   { return "uid" }

func (s slot) Set(text string) (err error) {
	*s.uid, err = cedarjson.ParseUID(text)
	return err
}

// linkChange is what adding and removing share.
type linkChange struct {
	settings *config.Binding
	format   *format
	wait     *waiting
}

func bindLinkChange(c *cobra.Command) linkChange {
	return linkChange{config.Bind(c.Flags(), config.Events), bindFormat(c), bindWaiting(c, true)}
}

// run publishes the change and lets the gateways validate it, since they hold the bundle.
// If no gateway is live, it first validates the change itself, with try.
func (l linkChange) run(c *cobra.Command, publish func(context.Context, *bus.Conn) (uint64, error), try func(*bundle.Bundle) (*bundle.Bundle, error)) error {
	return withNATS(c, l.settings, func(conn *bus.Conn) (err error) {
		ctx := c.Context()
		if !follow.AnyLive(ctx, conn) {
			if err := tryOnNewest(ctx, conn, try); err != nil {
				return fmt.Errorf("nothing was published: %w", err)
			}
		}
		var outcome struct {
			Sequence uint64          `json:"sequence"`
			Gateways []follow.Status `json:"gateways,omitempty"`
		}
		if outcome.Sequence, err = publish(ctx, conn); err != nil {
			return err
		}
		if l.wait.wanted {
			if outcome.Gateways, err = l.wait.await(ctx, conn, outcome.Sequence); err != nil {
				return err
			}
		}
		if l.format.json(c) {
			return printJSONLine(c.OutOrStdout(), outcome)
		}
		if _, err := fmt.Fprintf(c.OutOrStdout(), "Published as event %d.\n", outcome.Sequence); err != nil || len(outcome.Gateways) == 0 {
			return err
		}
		return printGateways(c.OutOrStdout(), outcome.Gateways)
	})
}

func tryOnNewest(ctx context.Context, conn *bus.Conn, try func(*bundle.Bundle) (*bundle.Bundle, error)) error {
	b, err := policylog.Newest(ctx, conn, nil)
	if err != nil {
		return err
	}
	if b == nil {
		return errors.New("the namespace " + conn.Namespace() + " has no live gateway and no bundle to check the change against")
	}
	_, err = try(b)
	return err
}
