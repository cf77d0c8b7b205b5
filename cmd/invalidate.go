package cmd

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

func newInvalidateCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "invalidate UID... | --type TYPE | --all",
		Short: "Tell every gateway that entities have changed",
		Long: `Publishes an entity event through NATS, and prints its token.
A request with "consistency": {"at_least": TOKEN} sees the change on any gateway.`,
		Example: `  shingle invalidate --nats nats://127.0.0.1:4222 'User::"alice"' 'Group::"staff"'
  shingle invalidate --nats nats://127.0.0.1:4222 --type Document`,
	}
	settings, output := config.Bind(c.Flags(), config.Events), bindTextFormat(c)
	names := c.Flags().StringArray("type", nil, "invalidate every entity of this `type`; may be repeated")
	all := c.Flags().Bool("all", false, "invalidate every entity")
	c.RunE = func(c *cobra.Command, uids []string) error {
		event, err := entityEvent(uids, *names, *all)
		if err != nil {
			return err
		}
		return withNATS(c, settings, func(conn *bus.Conn) error {
			seq, err := conn.Invalidate(c.Context(), event)
			if err != nil {
				return err
			}
			token := strconv.FormatUint(seq, 10)
			return printEither(c, output, map[string]string{"token": token}, func() string { return token + "\n" })
		})
	}
	return c
}

func entityEvent(uids, names []string, all bool) (ledger.Event, error) {
	event := ledger.Event{All: all}
	if len(uids)+len(names) == 0 && !all {
		return event, errors.New(`say what has changed: uids such as 'User::"alice"', --type or --all`)
	}
	for _, text := range uids {
		uid, err := cedarjson.ParseUID(text)
		if err != nil {
			return event, fmt.Errorf(`%w (a shell needs quotes around it: 'User::"alice"')`, err)
		}
		event.UIDs = append(event.UIDs, uid)
	}
	for _, name := range names {
		if _, err := types.NewEntityType(name); err != nil {
			return event, fmt.Errorf("--type: %.100q is not the name of an entity type", name)
		}
		event.Types = append(event.Types, types.EntityType(name))
	}
	return event, nil
}
