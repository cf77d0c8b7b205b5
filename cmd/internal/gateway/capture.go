package gateway

import (
	"context"
	"errors"

	"github.com/shingle-authz/shingle/cmd/internal/capture"
	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// CaptureSources returns the sources whose changes are captured.
func CaptureSources(cfg *config.Config) ([]*capture.Source, error) {
	blocks, err := SourceBlocks(cfg)
	if err != nil {
		return nil, err
	}
	return capture.Sources(blocks, capture.Selection{Namespace: cfg.Namespace, Only: cfg.CaptureSource, DSN: cfg.CaptureDSN})
}

// RelayChanges starts the relay of change capture, if the settings ask for one. Call it after Follow.
func (g *Gateway) RelayChanges(ctx context.Context) error {
	if !g.cfg.Capture {
		return nil
	}
	if g.cfg.NATS == "" {
		return errors.New("`capture` needs `nats`, since each change is relayed only once; for a single gateway, \"embedded\" will do")
	}
	sources, err := CaptureSources(g.cfg)
	if err != nil {
		return err
	}
	stop, err := capture.Start(ctx, sources, capture.Outlet{
		Publish: func(ctx context.Context, event ledger.Event) error {
			_, err := g.cache.Ledger().Invalidate(ctx, event)
			return err
		},
		Connected: func() bool { return g.follower.Status().Connected },
		Monitor:   &g.relays,
	}, g.log)
	if err == nil {
		g.closers = append(g.closers, func() error { stop(); return nil })
	}
	return err
}
