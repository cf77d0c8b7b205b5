package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/telemetry"
)

const (
	maxHeaderBytes = 16 << 10
	// idleTimeout is longer than the usual one of load balancers, so that they close a connection first.
	idleTimeout = 2 * time.Minute
)

// Listener holds the address that a gateway serves on, with its TLS and access control.
type Listener struct {
	cfg     *config.Config
	address *net.TCPAddr
	socket  net.Listener // nil before Bind
	access  *accessControl
	tls     *tls.Config
	handler atomic.Pointer[Server] // nil before Serve
}

// NewListener checks the listener's settings. It refuses an address other than loopback unless credentials or allow_anonymous are configured.
func NewListener(cfg *config.Config) (*Listener, error) {
	access, err := newAccessControl(cfg)
	if err != nil {
		return nil, err
	}
	address, err := net.ResolveTCPAddr("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("`listen` must be an address such as 127.0.0.1:8480: %w", err)
	}
	l := &Listener{cfg: cfg, access: access, address: address}
	if !l.IsLoopback() && access.localOnly {
		return nil, fmt.Errorf("%q is not a loopback address, and slices disclose your data: give --token, or --tls-client-ca for mutual TLS, "+
			"or --allow-anonymous if something else guards the port", cfg.Listen)
	}
	if l.tls, err = cfg.TLS.Load(); err != nil {
		return nil, err
	}
	if cfg.TLS.CA != "" {
		l.tls.ClientAuth = tls.VerifyClientCertIfGiven // Health probes and callers with tokens have none.
	}
	return l, nil
}

// Bind opens the port.
func (l *Listener) Bind() (err error) {
	if l.socket, err = net.ListenTCP("tcp", l.address); err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	return nil
}

// Address returns the address that Bind took.
func (l *Listener) Address() string { return l.socket.Addr().String() }

// URL returns where the listener is.
func (l *Listener) URL() string {
	if l.tls != nil {
		return "https://" + l.Address()
	}
	return "http://" + l.Address()
}

// IsLoopback reports whether only this machine can reach the address.
func (l *Listener) IsLoopback() bool { return l.address.IP.IsLoopback() }

// Drain makes readiness fail and connections close after each answer. Requests are still answered.
// It returns false if Serve has not begun.
func (l *Listener) Drain() bool {
	handler := l.handler.Load()
	if handler != nil {
		handler.draining.Store(true)
	}
	return handler != nil
}

// Close frees the address.
func (l *Listener) Close() { _ = l.socket.Close() }

// Serve answers requests until ctx ends, then lets those in progress finish.
func (l *Listener) Serve(ctx context.Context, g *gateway.Gateway, log *slog.Logger) error {
	tracer, err := telemetry.NewTracer(ctx, l.cfg.OTLPEndpoint, log)
	if err != nil {
		return err
	}
	defer tracer.Close()
	l.handler.Store(newServer(l.cfg, g, l.access, tracer, log))
	server := &http.Server{
		Handler:        l.handler.Load(),
		TLSConfig:      l.tls,
		ReadTimeout:    l.cfg.ClientTimeout,
		WriteTimeout:   2 * (l.cfg.ClientTimeout + l.cfg.Timeout), // It runs from the end of the request's header.
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	l.logStart(log)
	stopped := make(chan error, 1)
	go func() {
		if socket := netutil.LimitListener(l.socket, l.cfg.MaxConnections); l.tls != nil {
			stopped <- server.ServeTLS(socket, "", "")
		} else {
			stopped <- server.Serve(socket)
		}
	}()
	select {
	case err := <-stopped:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	log.Info("stopping")
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), l.cfg.ShutdownTimeout)
	defer cancel()
	if err = server.Shutdown(grace); errors.Is(err, context.DeadlineExceeded) {
		log.Warn("cutting off the requests still in progress", "shutdown_timeout", l.cfg.ShutdownTimeout)
		err = server.Close()
	}
	if ended := <-stopped; !errors.Is(ended, http.ErrServerClosed) {
		return errors.Join(err, ended)
	}
	return err
}

func (l *Listener) logStart(log *slog.Logger) {
	log.Info("listening", "url", l.URL())
	switch {
	case l.IsLoopback():
	case l.cfg.AllowAnonymous:
		log.Warn("anyone who can reach this address can read slices of your data")
	case l.tls == nil:
		log.Warn("tokens and slices cross the network unencrypted; set tls_cert and tls_key, unless a proxy adds TLS")
	}
}
