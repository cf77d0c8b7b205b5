package cmd

import (
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
)

func newAuthorizeCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "authorize",
		Short: "Decide one request",
		Long:  "Decide one request. The exit status is 0 for allow, 2 for deny and 1 for an error.",
		Example: `  shingle authorize --principal 'User::"alice"' --action 'Action::"read"' --resource 'Story::"harbour"'
  shingle authorize --schema app.cedarschema --policies policies.cedar --entities entities.json --request-json request.json`,
	}
	runWithRequest(c, func(q invocation) error {
		request, err := q.gateway.Decoder(c.Context(), q.engine).Request(q.body)
		if err != nil {
			return err
		}
		result, err := q.gateway.Authorize(c.Context(), q.engine, request)
		if err != nil {
			return err
		}
		if q.json {
			err = printLine(c, wire.AppendResult(nil, &result, request.Explain))
		} else {
			err = printText(c, describeResult(&result)+describeRounds(result.Explain))
		}
		if err == nil && !result.Allow {
			return ErrDenied
		}
		return err
	})
	return c
}

func newSliceCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "slice",
		Short: "Print the entity data that the policies read for one request",
		Example: `  shingle slice --principal 'User::"alice"' --action 'Action::"read"' --resource 'Story::"harbour"' --explain
  shingle slice --request-json request.json --shape conforming | jq .entities > entities.json`,
	}
	shape := c.Flags().String("shape", "minimal", "one of `minimal|conforming`; the second adds each entity's required attributes")
	runWithRequest(c, func(q invocation) error {
		if c.Flags().Changed("shape") {
			setMember(q.body, "shape", textNode(*shape))
		}
		request, shape, err := q.gateway.Decoder(c.Context(), q.engine).SliceRequest(q.body)
		if err != nil {
			return err
		}
		slice, err := q.engine.Slice(c.Context(), request, shape)
		if err != nil {
			return err
		}
		if q.gateway.Observe(&slice.Report); q.json {
			return printLine(c, wire.AppendSlice(nil, &slice, request.Explain))
		}
		return printText(c, describeEntities(slice.Entities)+describeRounds(slice.Explain))
	})
	return c
}

func newPartialCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "partial",
		Short: "Print what is left of the policies when part of a request is unknown",
		Long: `Print what is left of the policies when part of a request is unknown.

For an unknown principal or resource give only its type, or leave it out where the action allows one type.
An unknown context value is {"__extn": {"fn": "unknown", "arg": "name"}}.`,
		Example:     `  shingle partial --principal 'User::"alice"' --action 'Action::"read"' --resource Story`,
		Annotations: map[string]string{takesUnknowns: "yes"},
	}
	runWithRequest(c, func(q invocation) error {
		query, err := q.gateway.Decoder(c.Context(), q.engine).Query(q.body)
		if err != nil {
			return err
		}
		partial, err := q.engine.Partial(c.Context(), query)
		if err != nil {
			return err
		}
		if q.gateway.Observe(&partial.Report); !q.json {
			return printText(c, describePartial(&partial)+describeRounds(partial.Explain))
		}
		encoded, err := wire.AppendPartial(nil, &partial, query.Explain)
		if err != nil {
			return err
		}
		return printLine(c, encoded)
	})
	return c
}
