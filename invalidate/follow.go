package invalidate

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/internal/events/entitylog"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/policy"
)

// Policies says which bundle a program serves, and how to give it a new one.
type Policies struct {
	// Bundle is in service at the start. It may be nil if there are no Files, and all policies come from NATS.
	Bundle *policy.Bundle
	// Files are where Bundle was read from. WatchFiles needs them.
	// KeepCurrent needs them only for the event {}, which tells every gateway to read its own files again.
	Files Files
	// Swap puts a new, valid bundle into service, usually by storing the result of Engine.With in an atomic pointer.
	// If it returns an error, the change is refused and the old bundle must stay in service.
	// It is never called concurrently, nor with the version that is in service.
	Swap func(context.Context, *policy.Bundle) error
}

// Files are the paths of a bundle, as policy.Load takes them.
type Files struct {
	Schema   string
	Policies string // a file or a folder
	Links    string // may be empty
}

func (p Policies) options(log *slog.Logger) (follow.Options, error) {
	switch {
	case p.Swap == nil:
		return follow.Options{}, errors.New("following policies needs a Swap function")
	case p.Files != Files{} && (p.Files.Schema == "" || p.Files.Policies == "" || p.Bundle == nil):
		return follow.Options{}, errors.New("following files needs the paths of the schema and the policies, and the Bundle that was read from them")
	}
	files := follow.Files{Schema: p.Files.Schema, Policies: p.Files.Policies, Links: p.Files.Links}
	return follow.Options{Bundle: p.Bundle, Files: files, Accept: p.Swap, Log: log}, nil
}

// Follow keeps a cache in this process as fresh as a gateway's: events reach it, and its own invalidations are published.
// Requests bypass it whenever NATS has not confirmed within maxStaleness, which is 5 s if zero, that no event was missed.
// A cache can follow once. After Close, every request bypasses it.
func (c *Client) Follow(entities *cache.Cache, maxStaleness time.Duration) error {
	if entities == nil || c.closed.Err() != nil {
		return errors.New("following needs a cache, and a client that is open")
	}
	reader, err := entitylog.New(c.conn, entities.Ledger(), maxStaleness, c.log)
	if err != nil {
		return err
	}
	c.following.Go(func() { reader.Run(c.closed) })
	return nil
}

// KeepCurrent follows policy events until Close, and does for the cache what Follow does. The cache may be nil.
// The program then acts as a gateway of the namespace: `shingle status` lists it, and it helps to keep the stream short.
//
// KeepCurrent returns at once. It closes ready when the newest policies in NATS are in service. Wait for that before
// answering requests, since policies.Bundle may be out of date. While NATS cannot be reached, ready stays open.
func (c *Client) KeepCurrent(policies Policies, entities *cache.Cache, maxStaleness time.Duration) (ready <-chan struct{}, err error) {
	if c.closed.Err() != nil {
		return nil, errors.New("following needs a client that is open")
	}
	options, err := policies.options(c.log)
	if err != nil {
		return nil, err
	}
	options.Conn, options.Required, options.MaxStaleness = c.conn, true, maxStaleness
	if entities != nil {
		options.Ledger = entities.Ledger()
	}
	follower, err := follow.Start(options)
	if err != nil {
		return nil, err
	}
	c.following.Go(func() {
		<-c.closed.Done()
		follower.Close()
	})
	return follower.Ready(), nil
}

// WatchFiles calls policies.Swap whenever the files have changed and hold a valid bundle, until stop is called.
// It needs no NATS. It reads the files once they have been unchanged for 400 ms.
// A change that is refused goes to the logger, which is slog.Default() if nil.
func WatchFiles(policies Policies, logger *slog.Logger) (stop func(), err error) {
	if policies.Files == (Files{}) {
		return nil, errors.New("there are no Files to watch")
	}
	options, err := policies.options(cmp.Or(logger, slog.Default()))
	if err != nil {
		return nil, err
	}
	follower, err := follow.Start(options)
	if err != nil {
		return nil, err
	}
	return follower.Close, nil
}
