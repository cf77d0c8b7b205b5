package cmd

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/engine"
)

func newFilterCommand() *cobra.Command {
	c := &cobra.Command{
		Use:         "filter",
		Short:       "Print an SQL condition for the resources, or principals, that are allowed",
		Example:     `  shingle filter --principal 'User::"alice"' --action 'Action::"read"' --resource Story --alias s`,
		Annotations: map[string]string{takesUnknowns: "yes"},
	}
	var flags engine.FilterOptions
	c.Flags().StringVar(&flags.Alias, "alias", "", "the `name` that your statement gives the table (default: its own)")
	c.Flags().IntVar(&flags.FirstPlaceholder, "first-placeholder", 0, "the `number` of the first parameter, on Postgres (default 1)")
	runWithRequest(c, func(q invocation) error {
		query, options, err := q.gateway.Decoder(c.Context(), q.engine).FilterQuery(q.body)
		if err != nil {
			return err
		}
		options.Alias, options.FirstPlaceholder = cmp.Or(flags.Alias, options.Alias), cmp.Or(flags.FirstPlaceholder, options.FirstPlaceholder)
		filter, err := q.engine.Filter(c.Context(), query, options)
		if err != nil {
			return err
		}
		if q.gateway.Observe(&filter.Report); !q.json {
			return printText(c, describeFilter(&filter)+describeRounds(filter.Explain)+describePlan(filter.Plan))
		}
		encoded, err := wire.AppendFilter(nil, &filter, query.Explain)
		if err != nil {
			return err
		}
		return printLine(c, encoded)
	})
	return c
}

func describeFilter(filter *engine.Filter) string {
	if filter.Kind != engine.SomeRows {
		return strings.ToUpper(string(filter.Kind)) + "\n"
	}
	var text strings.Builder
	fmt.Fprintf(&text, "rows of %s where\n%s\n", filter.Table, filter.SQL)
	for _, arg := range filter.Args {
		fmt.Fprintf(&text, "  parameter %#v\n", arg)
	}
	return text.String()
}

func describePlan(plan *engine.Plan) string {
	if plan == nil {
		return ""
	}
	var text strings.Builder
	fmt.Fprintf(&text, "\nplan: %s\n", plan.Name)
	for _, index := range plan.MissingIndexes {
		fmt.Fprintf(&text, "  no index on %s\n", index)
	}
	for _, statement := range plan.Statements {
		fmt.Fprintf(&text, "\n%s, %s\n%s\n", statement.Purpose, statement.Duration.Round(time.Microsecond), statement.SQL)
		for _, arg := range statement.Args {
			fmt.Fprintf(&text, "  parameter %#v\n", arg)
		}
	}
	return text.String()
}

func newListCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "list",
		Short: "List the resources, principals or actions that are allowed",
		Long:  "List what is allowed. Give only the type of the principal or of the resource, or leave the action out.",
		Example: `  shingle list --principal 'User::"alice"' --action 'Action::"read"' --resource Story
  shingle list --principal 'User::"alice"' --resource 'Story::"harbour"'`,
		Annotations: map[string]string{takesUnknowns: "yes"},
	}
	var flags engine.Page
	c.Flags().IntVar(&flags.Limit, "limit", 0, "the greatest `number` to print, up to 1000 (default 100)")
	c.Flags().StringVar(&flags.Cursor, "cursor", "", "go on from the `cursor` of an earlier page")
	runWithRequest(c, func(q invocation) error {
		query, page, err := q.gateway.Decoder(c.Context(), q.engine).ListQuery(q.body)
		if err != nil {
			return err
		}
		list, err := q.engine.List(c.Context(), query, engine.Page{Limit: cmp.Or(flags.Limit, page.Limit), Cursor: cmp.Or(flags.Cursor, page.Cursor)})
		if err != nil {
			return err
		}
		if q.gateway.Observe(&list.Report); q.json {
			return printLine(c, wire.AppendList(nil, &list, query.Explain))
		}
		return printText(c, describeList(&list)+describeRounds(list.Explain)+describePlan(list.Plan))
	})
	return c
}

func describeList(list *engine.List) string {
	var text strings.Builder
	for _, uid := range list.UIDs {
		fmt.Fprintln(&text, uid)
	}
	if list.Cursor != "" {
		fmt.Fprintf(&text, "there may be more: --cursor %s\n", list.Cursor)
	}
	return cmp.Or(text.String(), "none\n")
}
