package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
)

func newStatusCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "status",
		Short:   "List the live gateways with their policy version and lag",
		Example: "  shingle status --nats nats://127.0.0.1:4222",
		Args:    onlyFlags,
	}
	settings, format := config.Bind(c.Flags(), config.Events), bindFormat(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		return withNATS(c, settings, func(conn *bus.Conn) error {
			gateways, err := follow.Survey(c.Context(), conn)
			switch {
			case err != nil:
				return err
			case format.json(c):
				err = printJSONLine(c.OutOrStdout(), map[string][]follow.Status{"gateways": append([]follow.Status{}, gateways...)})
			case len(gateways) == 0:
				_, err = fmt.Fprintf(c.OutOrStdout(), "No gateway is live in the namespace %q.\n", conn.Namespace())
			default:
				err = printGateways(c.OutOrStdout(), gateways)
			}
			return errors.Join(err, conn.CheckStream(c.Context()))
		})
	}
	return c
}

func printGateways(w io.Writer, gateways []follow.Status) error {
	var rows, notes strings.Builder
	rows.WriteString("GATEWAY\tID\tVERSION\tFROM\tSTATE\tLAG\tCONFIRMED\n")
	versions := map[string]bool{}
	for _, g := range gateways {
		fmt.Fprintf(&rows, "%s\t%s\t%s\t%s\t%s\t%d\t%.1fs ago\n",
			printable(g.Name), printable(g.ID), cmp.Or(printable(g.Version), "-"), printable(g.Source), gatewayState(g), g.Lag, g.StalenessSeconds)
		versions[g.Version] = true
		if g.Problem != "" {
			fmt.Fprintf(&notes, "%s cannot follow events: %s\n", printable(g.Name), printable(g.Problem))
		}
		if len(g.Refused) > 0 {
			last := g.Refused[len(g.Refused)-1]
			fmt.Fprintf(&notes, "%s last refused a change at %s: %s\n", printable(g.Name), last.Time.Format(time.RFC3339), printable(last.Cause))
		}
	}
	if len(versions) > 1 {
		fmt.Fprintf(&notes, "The gateways serve %d different versions.\n", len(versions))
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(table, rows.String()+notes.String()); err != nil {
		return err
	}
	return table.Flush()
}

func gatewayState(g follow.Status) string {
	switch {
	case !g.Ready:
		return "starting"
	case g.Degraded:
		return "degraded"
	case g.Problem != "":
		return "behind"
	}
	return "current"
}
