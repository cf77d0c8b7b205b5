package cmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/natsserver"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
)

func dialNATS(ctx context.Context, cfg *config.Config) (*bus.Conn, error) {
	switch cfg.NATS {
	case "":
		return nil, errors.New("this command needs NATS: give --nats, or --config with a shingle.yaml that names it")
	case natsserver.EmbeddedURL:
		return nil, errors.New("an embedded NATS lives in its gateway: give --nats the URL that the gateway logs when it starts")
	}
	return bus.Dial(ctx, cfg.Bus())
}

// withNATS loads the settings and connects for the length of a command.
func withNATS(c *cobra.Command, settings *config.Binding, run func(*bus.Conn) error) error {
	cfg, err := settings.Load()
	if err != nil {
		return err
	}
	conn, err := dialNATS(c.Context(), cfg)
	if err != nil {
		return err
	}
	defer conn.Close()
	return run(conn)
}

// waiting holds the flags of a command that can wait for gateways to take a policy event.
type waiting struct {
	wanted  bool
	timeout time.Duration
}

func bindWaiting(c *cobra.Command, byDefault bool) *waiting {
	w := &waiting{}
	c.Flags().BoolVar(&w.wanted, "wait", byDefault, "wait until every live gateway has taken the change, and fail if one refuses it")
	c.Flags().DurationVar(&w.timeout, "wait-timeout", 2*time.Minute, "longest `time` to wait")
	return w
}

// await returns the live gateways, and an error unless each has accepted the event.
func (w *waiting) await(ctx context.Context, conn *bus.Conn, seq uint64) ([]follow.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, w.timeout)
	defer cancel()
	gateways, err := follow.Await(ctx, conn, seq)
	var problems []string
	for _, g := range gateways {
		if reason := g.NotAccepted(seq); reason != "" {
			problems = append(problems, printable(g.Name)+" "+printable(reason))
		}
	}
	if problems != nil {
		return gateways, fmt.Errorf("the change is published as event %d, but:\n%s", seq, strings.Join(problems, "\n"))
	} else if err != nil {
		return gateways, fmt.Errorf("the change is published as event %d, but waiting for the gateways failed: %w", seq, err)
	}
	return gateways, nil
}

// printable escapes control characters in text that came through NATS, so that it is safe to print to a terminal.
func printable(text string) string {
	quoted := fmt.Sprintf("%q", strings.ReplaceAll(text, "\n", "; "))
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

func printJSONLine(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
