package bench

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/invalidate"
)

const (
	eventsPerSecond = 1000
	// publishers is enough to keep the rate while each waits for its acknowledgement on a busy machine.
	publishers = 32
)

func measureInvalidations(t testing.TB, r *suite) {
	nats, gateways := testenv.StartNATS(t), 0
	for _, s := range distributions {
		work := r.drive.workload(t, s, r.httpWorkingSet, r.warm)
		// Each row has its own gateway, so that one row's events do not empty another row's cache.
		under := func(name string, document func() int) scenario {
			gateways++
			namespace := "row" + strconv.Itoa(gateways)
			gateway := r.startWarmGateway(t, work, "--nats", nats.URL, "--namespace", namespace)
			b := scenario{load: gateway.load(t, name, work.asked)}
			if document != nil {
				client := must(invalidate.Open(nats.URL, invalidate.Options{Namespace: namespace}))(t)
				t.Cleanup(client.Close)
				b.background = func() func() { return publish(t, client, document) }
			}
			return b
		}
		rows := r.compareLoads(t, "warm, with invalidations", s,
			under("Shingle, no invalidations", nil),
			under("Shingle, 1,000 a second for random documents", func() int { return 1 + rand.IntN(r.documents) }),
			under("Shingle, 1,000 a second for documents in use", func() int { return work.warmUp[rand.IntN(len(work.warmUp))].document }),
		)
		r.addTarget("Checks a second: with invalidations for random documents ÷ with none", atLeast(0.8), s, rows[1].PerSecond/rows[0].PerSecond)
		r.addTarget("Checks a second: with invalidations for documents in use ÷ with none", atLeast(0.8), s, rows[2].PerSecond/rows[0].PerSecond)
	}
}

// publish invalidates one document after another at eventsPerSecond.
// The function that it returns stops that, and waits for the events that were already due.
func publish(t testing.TB, client *invalidate.Client, document func() int) (stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	due := make(chan int)
	var running sync.WaitGroup
	for range publishers {
		running.Go(func() {
			for id := range due {
				if _, err := client.Entities(t.Context(), numbered("Document", id)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Go(func() {
		defer close(due)
		for sent, began := 0, time.Now(); ctx.Err() == nil; time.Sleep(time.Millisecond) {
			for ; float64(sent) < eventsPerSecond*time.Since(began).Seconds(); sent++ {
				due <- document()
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}
