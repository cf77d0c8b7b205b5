// Package follow keeps a gateway current. With NATS it applies policy events (package policylog) and entity events
// (package entitylog). Without NATS it watches the policy files (package watch). The gateway and package invalidate both use it.
//
// Start reading at Start. The doc of package policylog lists the steps from a policy event to the swap.
// status.go answers `shingle status`, and fleet.go is the side that asks.
package follow

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/entitylog"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/events/watch"
	"github.com/shingle-authz/shingle/policy"
)

// startGrace is how long a gateway waits for NATS before it starts on its files.
const startGrace = 3 * time.Second

// ErrLater marks an error of Options.Accept as temporary, so that the bundle is offered again.
var ErrLater = policylog.ErrLater

// Files names a bundle's files.
type Files = policylog.Files

// Options sets up a Follower.
type Options struct {
	// NATS says how to reach NATS. If its URL is empty and there is no Conn, the files are watched instead.
	NATS bus.Config
	// Conn, if set, is used in place of NATS. The caller closes it, after Close.
	Conn *bus.Conn
	// Required makes the gateway wait for NATS at its start. Otherwise it serves its files if NATS is down.
	Required     bool
	MaxStaleness time.Duration  // 5 s if 0
	Name         string         // tells people which gateway this is; the host's name if empty
	Ledger       *ledger.Ledger // nil if there is no cache

	Files      Files          // may be empty with NATS
	Unwatched  bool           // without NATS, only Reload reads the files again
	Bundle     *policy.Bundle // what was read from the files and is served now; may be nil with NATS
	BundleFrom string         // where Bundle came from, if not from files
	// Accept puts a bundle into service, or refuses it. It is never called concurrently, nor with the version in service.
	Accept func(context.Context, *policy.Bundle) error
	Log    *slog.Logger
}

// Follower applies events, or changes of the files, in the background. It is safe for concurrent use.
type Follower struct {
	id, name   string
	bundleFrom string
	ledger     *ledger.Ledger
	policies   *policylog.State
	log        *slog.Logger

	conn          *bus.Conn // nil without NATS
	ownsConn      bool
	entityEvents  *entitylog.Reader
	policyTrouble bus.FailureLog

	ready     chan struct{}
	markReady func()
	stop      context.CancelFunc
	running   sync.WaitGroup
}

// Start fails only for bad options, not because NATS is down.
func Start(o Options) (*Follower, error) {
	host, _ := os.Hostname() // A gateway can do without a name.
	f := &Follower{
		id: rand.Text()[:10], name: cmp.Or(o.Name, host), bundleFrom: cmp.Or(o.BundleFrom, "files"), ledger: cmp.Or(o.Ledger, ledger.New(nil)),
		log: cmp.Or(o.Log, slog.New(slog.DiscardHandler)), ready: make(chan struct{}),
	}
	f.markReady = sync.OnceFunc(func() { close(f.ready) })
	f.policies = policylog.NewState(policylog.Options{
		Files: o.Files, Bundle: (*bundle.Bundle)(o.Bundle), Log: f.log,
		Accept: func(ctx context.Context, b *bundle.Bundle) error { return o.Accept(ctx, (*policy.Bundle)(b)) },
	})
	var ctx context.Context
	ctx, f.stop = context.WithCancel(context.Background())
	if o.NATS.URL == "" && o.Conn == nil {
		f.markReady()
		if !o.Unwatched && o.Files.Schema != "" {
			f.watchFiles(ctx, o.Files)
		}
	} else if err := f.followNATS(ctx, o); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (f *Follower) watchFiles(ctx context.Context, files Files) {
	list := func() ([]string, error) {
		return bundle.Paths(files.Schema, files.Policies, files.Links, files.OtherInputs...)
	}
	f.running.Go(func() {
		watch.Run(ctx, list, f.log, func() (done bool) { return !errors.Is(f.policies.Reload(ctx), ErrLater) })
	})
}

func (f *Follower) followNATS(ctx context.Context, o Options) (err error) {
	if f.conn = o.Conn; f.conn == nil {
		if f.conn, err = bus.Open(o.NATS, f.log); err != nil {
			return err
		}
		f.ownsConn = true
	}
	if f.entityEvents, err = entitylog.New(f.conn, f.ledger, o.MaxStaleness, f.log); err != nil {
		return err
	}
	if err := f.answerRequests(); err != nil {
		return err
	}
	f.policyTrouble.Log = f.log
	f.policyTrouble.Failing, f.policyTrouble.Recovered = "cannot follow policy events; the policies in service stay", "following policy events again"
	var reached atomic.Bool
	f.running.Go(func() { f.entityEvents.Run(ctx) })
	f.running.Go(func() { f.followPolicies(ctx, &reached) })
	if o.Bundle != nil && !o.Required {
		f.running.Go(func() { f.fallBackOnFiles(ctx, &reached) })
	}
	return nil
}

func (f *Follower) followPolicies(ctx context.Context, reached *atomic.Bool) {
	waiting := sync.OnceFunc(func() { f.log.Warn("there are no policies yet; waiting for a bundle to be published") })
	policylog.NewReader(f.conn, f.policies).Run(ctx, policylog.Hooks{
		NewEvent: f.entityEvents.PolicyEvents(), StreamChanged: f.entityEvents.StreamChanges(),
		Reached: func() { reached.Store(true) },
		Synced: func(err error) {
			f.policyTrouble.Report(ctx, err)
			if err == nil && f.policies.Report().Bundle != nil {
				f.markReady()
			} else if err == nil {
				waiting()
			}
		},
	})
}

// fallBackOnFiles makes the gateway ready on its files if NATS is down. If NATS is up, it may hold a newer bundle,
// so the gateway waits until it has read the stream, however long that takes.
func (f *Follower) fallBackOnFiles(ctx context.Context, reached *atomic.Bool) {
	for {
		select {
		case <-time.After(startGrace):
		case <-ctx.Done():
			return
		}
		if reached.Load() {
			return
		}
		if !f.conn.NATS.IsConnected() && !f.conn.Refused() {
			f.log.Warn("NATS cannot be reached; serving the files, which may be older than the bundle that it holds", "url", f.URL())
			f.markReady()
			return
		}
	}
}

// Ready is closed once the gateway may answer requests.
func (f *Follower) Ready() <-chan struct{} { return f.ready }

// Reload reads the files again, unless a bundle from NATS is in force. It logs its own errors.
func (f *Follower) Reload(ctx context.Context) error { return f.policies.Reload(ctx) }

// Adopt serves a bundle from the place that Options.BundleFrom names.
func (f *Follower) Adopt(ctx context.Context, b *policy.Bundle) error {
	return f.policies.Adopt(ctx, (*bundle.Bundle)(b))
}

// URL returns where NATS is, without secrets, or "".
func (f *Follower) URL() string {
	if f.conn == nil {
		return ""
	}
	return f.conn.Address()
}

// Close stops following. A ledger that followed NATS stays degraded.
func (f *Follower) Close() {
	f.stop()
	f.running.Wait()
	if f.ownsConn {
		f.conn.Close()
	}
}
