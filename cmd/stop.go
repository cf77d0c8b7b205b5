package cmd

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/server"
)

// defaultShutdownDelay and the default shutdown_timeout together fit into the 30 s that Kubernetes gives a pod.
const defaultShutdownDelay = 5 * time.Second

// The causes with which a signal ends the context of Main.
var (
	errInterrupted = errors.New("stopped by SIGINT")
	errTerminated  = errors.New("stopped by SIGTERM")
)

// untilSignal returns a context that ends at the first SIGINT or SIGTERM. A second one ends the process.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		cause := errTerminated
		if <-signals == os.Interrupt {
			cause = errInterrupted
		}
		signal.Stop(signals)
		cancel(cause)
	}()
	return ctx
}

// sayWhyStopped names the signal in an error that would say "context canceled".
func sayWhyStopped(ctx context.Context, err error) error {
	cause := context.Cause(ctx)
	if !errors.Is(err, context.Canceled) || !errors.Is(cause, errInterrupted) && !errors.Is(cause, errTerminated) {
		return err
	}
	return errors.New(strings.ReplaceAll(err.Error(), context.Canceled.Error(), cause.Error()))
}

// shutdownDelay is how long a gateway goes on serving after it was told to stop.
func shutdownDelay(cfg *config.Config, loopback bool, cause error) time.Duration {
	switch {
	case errors.Is(cause, errInterrupted):
		return 0
	case cfg.ShutdownDelay != nil:
		return *cfg.ShutdownDelay
	case errors.Is(cause, errTerminated) && !loopback:
		return defaultShutdownDelay
	}
	return 0
}

// withShutdownDelay returns a context that ends later than its parent, by the shutdown delay.
// The whole gateway runs under it, because answers given during the delay still need sources and change capture.
func withShutdownDelay(parent context.Context, cfg *config.Config, listener *server.Listener, log *slog.Logger) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	unregister := context.AfterFunc(parent, func() {
		defer cancel()
		if delay := shutdownDelay(cfg, listener.IsLoopback(), context.Cause(parent)); delay > 0 && listener.Drain() {
			log.Info("serving on while load balancers drop the gateway", "shutdown_delay", delay)
			select {
			case <-time.After(delay):
			case <-ctx.Done():
			}
		}
	})
	return ctx, func() { unregister(); cancel() }
}
