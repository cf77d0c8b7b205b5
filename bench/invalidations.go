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

func measureInvalidations(t testing.TB, r *rig) {
	nats, gateways := testenv.StartNATS(t), 0
	for _, s := range spreads {
		work := r.drive.workload(t, s, r.servedSet, r.warm)
		// A gateway for each row, so that none has to load again what another row's events dropped.
		under := func(name string, document func() int) burst {
			gateways++
			namespace := "row" + strconv.Itoa(gateways)
			gateway := r.startWarmGateway(t, work, "--nats", nats.URL, "--namespace", namespace)
			b := burst{load: gateway.load(t, name, work.asked)}
			if document != nil {
				client := must(invalidate.Open(nats.URL, invalidate.Options{Namespace: namespace}))(t)
				t.Cleanup(client.Close)
				b.meanwhile = func() func() { return publish(t, client, document) }
			}
			return b
		}
		rows := r.compareLoads(t, "warm, 1,000 invalidations a second", s,
			under("Shingle, with none", nil),
			under("Shingle, for any document", func() int { return 1 + rand.IntN(r.documents) }),
			under("Shingle, only for documents in use", func() int { return work.warmUp[rand.IntN(len(work.warmUp))].document }),
		)
		r.hold("Warm throughput at 1,000 invalidations a second ÷ at none", atLeast(0.8), s, rows[1].PerSecond/rows[0].PerSecond)
		r.hold("The same if each hits a document in use, which is then loaded again", atLeast(0.8), s, rows[2].PerSecond/rows[0].PerSecond)
	}
}

// publish sends one event for each document at a steady rate. The function that it returns waits for all that were due.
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
