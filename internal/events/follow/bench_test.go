package follow_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/events/policylog"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

// BenchmarkPublishToLive times a change among 10,000 policies, from the call that publishes it until the last of
// three gateways serves it, beside one gateway's work to start from nothing. No change is ever made twice.
func BenchmarkPublishToLive(b *testing.B) {
	lines := make([]string, 10_000)
	set := func(i, revision int) {
		lines[i] = fmt.Sprintf(`@id("q%d") permit (principal == User::"%[1]d", action, resource) when { resource.revision > %d && resource.even };`, i, revision)
	}
	for i := range lines {
		set(i, i)
	}
	text := func() string { return strings.Join(lines, "\n") + policies(0) }
	n := testenv.StartNATS(b)
	s, conn, current := onNATS(n.URL), dial(b, n.URL), compile(text())
	s.policies = text()
	b.Run("recompute", func(b *testing.B) {
		for b.Loop() {
			must(engine.New((*policy.Bundle)(compile(s.policies)), &store{}, engine.Options{})).Manifest()
		}
	})
	gateways := []*gateway{s.start(b), s.start(b), s.start(b)}
	await := func(seq uint64) {
		for _, g := range gateways {
			for g.Status().PolicySequence < seq {
				yield()
			}
			if g.version() != current.Version() {
				panic(fmt.Sprintf("want version %s, got %+v", current.Version(), g.Status()))
			}
		}
	}
	await(must(policylog.Publish(b.Context(), conn, current)))
	turn := len(lines)
	changePolicy := func(b *testing.B, publish func(previous *bundle.Bundle) uint64) {
		for b.Loop() {
			b.StopTimer()
			turn++
			set(turn*7919%len(lines), turn)
			previous := current
			current = must(bundle.Compile(bundle.Inputs{Schema: bundle.File{Data: []byte(schemaText)}, Policies: []bundle.File{{Data: []byte(text())}}}, previous))
			b.StartTimer()
			await(publish(previous))
		}
	}
	b.Run("policy", func(b *testing.B) {
		changePolicy(b, func(previous *bundle.Bundle) uint64 {
			return must(policylog.Replace(b.Context(), conn, previous, current))
		})
	})
	b.Run("policy-read-whole", func(b *testing.B) {
		changePolicy(b, func(*bundle.Bundle) uint64 { return must(policylog.Publish(b.Context(), conn, current)) })
	})
	b.Run("link", func(b *testing.B) {
		for b.Loop() {
			turn++
			current = must(current.Link(share(fmt.Sprint(turn))))
			await(must(policylog.Link(b.Context(), conn, share(fmt.Sprint(turn)))))
		}
	})
}

// BenchmarkWarmUnderEvents is a warm check while events for other entities arrive at the given rate a second.
func BenchmarkWarmUnderEvents(b *testing.B) {
	n := testenv.StartNATS(b)
	s, conn := onNATS(n.URL), dial(b, n.URL)
	s.store = &store{}
	s.store.revisions[0].Store(1)
	g := s.start(b)
	for _, rate := range []float64{0, 1000} {
		b.Run(fmt.Sprint(rate), func(b *testing.B) {
			ctx, stop := context.WithCancel(b.Context())
			sent, began, done := 0, time.Now(), make(chan struct{})
			go func() {
				defer close(done)
				for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
					for ; float64(sent) < rate*time.Since(began).Seconds() && ctx.Err() == nil; sent++ {
						_, _ = conn.Invalidate(ctx, ledger.Event{UIDs: []types.EntityUID{doc(1 + sent)}}) // The rate below counts arrivals.
					}
				}
			}()
			before := g.ledger().Status().Events
			for b.Loop() {
				must(g.ask(0, 1, ""))
			}
			stop()
			<-done
			b.ReportMetric(float64(g.ledger().Status().Events-before)/b.Elapsed().Seconds(), "events/s")
		})
	}
}
