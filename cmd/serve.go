package cmd

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/server"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
)

func newServeCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway",
		Long: `Run the gateway.

Each flag is also a variable (--cache-ttl is SHINGLE_CACHE_TTL) and a key of shingle.yaml (cache_ttl).
A flag beats a variable, which beats the file. SIGHUP reloads the policy files.`,
		Example: `  shingle serve --schema app.cedarschema --policies policies.cedar --entities entities.json
  shingle serve --config shingle.yaml --redis redis://localhost:6379 --nats nats://localhost:4222
  SHINGLE_TOKEN=... SHINGLE_ADMIN_TOKEN=... shingle serve --listen :8480`,
		Args: onlyFlags,
	}
	settings := config.Bind(c.Flags(), config.All)
	c.RunE = func(c *cobra.Command, _ []string) error {
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		return serve(c.Context(), cfg, cfg.Logger(c.ErrOrStderr()), c.OutOrStdout(), nil)
	}
	return c
}

// serve runs a gateway until ctx ends. If started is not nil, it is called in a goroutine
// with the gateway and its URL, and an error from it stops the server.
func serve(ctx context.Context, cfg *config.Config, log *slog.Logger, stdout io.Writer, started func(context.Context, *gateway.Gateway, string) error) (err error) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	listener, err := server.NewListener(cfg)
	if err != nil {
		return err
	}
	ctx, stop := withShutdownDelay(ctx, cfg, listener, log)
	defer stop()
	if ctx.Value(ownsProcess{}) != nil {
		telemetry.RedirectSDKMessages(log)
	}
	g, err := gateway.Open(ctx, cfg, log)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer func() { err = errors.Join(err, g.Close()) }()
	if first, err := g.Engine(); err == nil {
		reportMissingSource(cfg, log, first)
	}
	if err := listener.Bind(); err != nil {
		return err
	}
	defer listener.Close()
	if err := g.Follow(gatewayName(listener.Address()), stdout); err != nil {
		return err
	}
	if err := g.RelayChanges(ctx); err != nil {
		return err
	}

	var background sync.WaitGroup
	var backgroundErr error
	tuneGC(ctx, func() int64 { return g.Status().Cache.Bytes })
	background.Go(func() { reloadOnHangup(ctx, hangups, g, log) })
	if started != nil {
		background.Go(func() {
			if backgroundErr = unlessStopped(ctx, started(ctx, g, listener.URL())); backgroundErr != nil {
				stop()
			}
		})
	}
	err = listener.Serve(ctx, g, log)
	stop()
	background.Wait()
	return errors.Join(err, backgroundErr)
}

// unlessStopped returns err, or nil if ctx has ended: work that fails because it was told to stop is no error.
func unlessStopped(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}

func reloadOnHangup(ctx context.Context, hangups <-chan os.Signal, g *gateway.Gateway, log *slog.Logger) {
	for {
		select {
		case <-hangups:
			log.Info("reading the policy files again, on SIGHUP")
			_ = g.Follower().Reload(ctx) // It logs its own errors.
		case <-ctx.Done():
			return
		}
	}
}

func gatewayName(address string) string {
	host, err := os.Hostname()
	if err != nil {
		return address
	}
	_, port, _ := net.SplitHostPort(address)
	return net.JoinHostPort(host, port)
}
