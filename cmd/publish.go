package cmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/impact"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// publication is what `shingle publish` prints.
type publication struct {
	Version  string           `json:"version"`
	Previous string           `json:"previous,omitempty"`
	Changes  manifest.Changes `json:"changes"`
	// DroppedLinks are in force now, and not in the bundle. They may have come from `shingle link add`.
	DroppedLinks linkList `json:"dropped_links,omitzero"`
	// AddedLinks are the reverse. They may have been revoked with `shingle link remove`.
	AddedLinks linkList        `json:"added_links,omitzero"`
	Impact     *impact.Report  `json:"impact,omitempty"`
	Sequence   uint64          `json:"sequence,omitempty"`
	Gateways   []follow.Status `json:"gateways,omitempty"`

	next    *bundle.Bundle // the bundle to publish
	inForce *bundle.Bundle // nil if it is not known
}

// linkList counts links, and names a few.
type linkList struct {
	Count int      `json:"count"`
	First []string `json:"first"`
}

func newPublishCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "publish",
		Short: "Validate a bundle and put it into service on every gateway",
		Long: `Validates the schema, policies and links, prints how the manifest changes, and publishes them through NATS.
The bundle replaces the one in force whole, with any links that "shingle link" has added or removed.`,
		Example: "  shingle publish --nats nats://127.0.0.1:4222 --schema app.cedarschema --policies policies.cedar --wait",
		Args:    onlyFlags,
	}
	settings := config.Bind(c.Flags(), config.Inputs|config.Events)
	format, wait := bindFormat(c), bindWaiting(c, false)
	dryRun := c.Flags().Bool("dry-run", false, "validate and compare, but publish nothing")
	withImpact := c.Flags().Bool("impact", false, "first show who gains or loses access, and on a terminal ask before publishing")
	impactFlags := bindImpact(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		if !*withImpact {
			settings = settings.Without(config.Data | config.Engine)
		}
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		b, err := cfg.LoadBundle()
		if err != nil {
			return fmt.Errorf("nothing was published:\n%w", err)
		}
		conn, err := dialNATS(c.Context(), cfg)
		if err != nil {
			return err
		}
		defer conn.Close()
		if err := conn.CheckStream(c.Context()); err != nil {
			return fmt.Errorf("nothing was published: %w", err)
		}
		p := comparePublication(c, conn, b)
		if *withImpact {
			if err := p.showImpact(c, cfg, impactFlags, !format.json(c), !*dryRun); err != nil {
				return fmt.Errorf("nothing was published: %w", err)
			}
		}
		if !*dryRun {
			if p.Sequence, err = policylog.Replace(c.Context(), conn, p.inForce, p.next); err != nil {
				return err
			}
			if wait.wanted {
				err = p.await(c.Context(), conn, wait)
			}
		}
		if format.json(c) {
			return errors.Join(err, printJSONLine(c.OutOrStdout(), p))
		}
		return errors.Join(err, p.print(c.OutOrStdout()))
	}
	return c
}

// comparePublication compares the bundle with the one in force. A failure is only printed,
// because publishing may be what repairs a bundle in force that cannot be read.
func comparePublication(c *cobra.Command, conn *bus.Conn, b *policy.Bundle) *publication {
	p := &publication{Version: b.Version(), next: (*bundle.Bundle)(b)}
	var before *manifest.Manifest
	if old, err := follow.InForce(c.Context(), conn, p.next); err != nil {
		c.PrintErrln("shingle: cannot compare with the bundle in force:", err)
	} else if old != nil {
		p.inForce, p.Previous, before = old, old.Version(), manifest.Compute((*policy.Bundle)(old))
		p.DroppedLinks, p.AddedLinks = linksOnlyIn(old, p.next), linksOnlyIn(p.next, old)
	}
	p.Changes = manifest.Compare(before, manifest.Compute(b))
	return p
}

// showImpact compares with the bundle in force. As JSON the report is a part of the publication, and is printed with that.
func (p *publication) showImpact(c *cobra.Command, cfg *config.Config, flags *impactFlags, asText, ask bool) (err error) {
	if p.inForce == nil {
		return errors.New("--impact: NATS holds no bundle to compare with; run `shingle impact --compare` with the policies that the gateways started from")
	}
	if p.Impact, err = flags.compare(c, cfg, (*policy.Bundle)(p.inForce), (*policy.Bundle)(p.next)); err != nil {
		return err
	}
	if asText {
		err = printText(c, describeImpact(p.Impact)+"\n")
	}
	if err = errors.Join(err, context.Cause(c.Context())); err != nil {
		return err
	}
	if keyboard, is := c.InOrStdin().(*os.File); asText && ask && is && isTerminal(keyboard) && isTerminal(c.OutOrStdout()) {
		return askToPublish(c)
	}
	return nil
}

func askToPublish(c *cobra.Command) error {
	c.PrintErr("Publish? [y/N] ")
	typed := make(chan string, 1)
	go func() { // Reading cannot be interrupted, and Ctrl-C must still end the command.
		var answer string
		_, _ = fmt.Fscanln(c.InOrStdin(), &answer)
		typed <- strings.ToLower(answer)
	}()
	select {
	case <-c.Context().Done():
		return context.Cause(c.Context())
	case answer := <-typed:
		if answer != "y" && answer != "yes" {
			return errors.New("the answer was not yes")
		}
		return nil
	}
}

func linksOnlyIn(b, other *bundle.Bundle) linkList {
	var list linkList
	for _, link := range b.Links() {
		if other.Policy(link.ID) == nil {
			if list.Count++; list.Count <= 10 {
				list.First = append(list.First, link.ID)
			}
		}
	}
	return list
}

func (p *publication) await(ctx context.Context, conn *bus.Conn, wait *waiting) (err error) {
	if p.Gateways, err = wait.await(ctx, conn, p.Sequence); err != nil {
		return err
	}
	if len(p.Gateways) == 0 {
		return fmt.Errorf("the bundle is published, but no gateway is live in the namespace %q", conn.Namespace())
	}
	for _, g := range p.Gateways {
		if g.Version != p.Version {
			return fmt.Errorf("the bundle is published, but %s serves version %s: another change came after it", printable(g.Name), printable(g.Version))
		}
	}
	return nil
}

func (p *publication) print(w io.Writer) error {
	text := p.Changes.String() + p.DroppedLinks.describe("drops") + p.AddedLinks.describe("adds")
	if p.Sequence == 0 {
		text += fmt.Sprintf("Version %s is valid. Nothing was published.\n", p.Version)
	} else {
		text += fmt.Sprintf("Published version %s as event %d.\n", p.Version, p.Sequence)
	}
	if _, err := io.WriteString(w, text); err != nil || len(p.Gateways) == 0 {
		return err
	}
	return printGateways(w, p.Gateways)
}

func (l linkList) describe(verb string) string {
	switch more := l.Count - len(l.First); {
	case l.Count == 0:
		return ""
	case more > 0:
		return fmt.Sprintf("The bundle %s the links %q and %d more.\n", verb, l.First, more)
	}
	return fmt.Sprintf("The bundle %s the links %q.\n", verb, l.First)
}
