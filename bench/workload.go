package bench

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
)

// distribution says how often requests choose each user and each document.
type distribution string

const (
	uniform distribution = "uniform"
	zipf    distribution = "Zipf"

	zipfExponent = 1.1
)

var distributions = []distribution{uniform, zipf}

// pair asks whether a user may view a document.
type pair struct {
	user, document int
	request        types.Request
	allowed        bool
}

func newPair(user, document int) pair {
	return pair{user: user, document: document, request: types.Request{
		Principal: numbered("User", user), Action: types.NewEntityUID("Action", "view"), Resource: numbered("Document", document),
	}}
}

func numbered(name types.EntityType, id int) types.EntityUID {
	return types.NewEntityUID(name, types.String(strconv.Itoa(id)))
}

// workload is a list of checks. Each user and document that is asked about is in the warm-up too, but no pair comes twice.
type workload struct {
	distribution  distribution
	warmUp, asked []pair
}

type workloadShape struct {
	distribution  distribution
	warmUp, asked int
}

// workload returns checks with their expected decisions, which view.sql gives. Equal arguments give the same checks.
func (d *drive) workload(t testing.TB, s distribution, warmUp, asked int) *workload {
	t.Helper()
	shape := workloadShape{s, warmUp, asked}
	if d.workloads[shape] == nil {
		w := draw(shape, d.documents)
		w.expect(t, d.handWritten)
		d.workloads[shape] = w
	}
	return d.workloads[shape]
}

// expect fills in the expected decisions.
func (w *workload) expect(t testing.TB, handWritten checker) {
	t.Helper()
	allowed, all := 0, len(w.warmUp)+len(w.asked)
	for _, pairs := range [][]pair{w.warmUp, w.asked} {
		for i := range pairs {
			if pairs[i].allowed = must(handWritten.allows(&pairs[i]))(t); pairs[i].allowed {
				allowed++
			}
		}
	}
	if allowed == 0 || allowed == all {
		t.Fatalf("%d of %d pairs are allowed, so to agree on them shows nothing", allowed, all)
	}
}

func draw(shape workloadShape, documents int) *workload {
	random := rand.New(rand.NewPCG(1, 2))
	user, document := picker(random, shape.distribution, documents/10), picker(random, shape.distribution, documents)
	w := &workload{distribution: shape.distribution}
	seen := map[[2]int]bool{}
	add := func(pairs []pair, user, document int) []pair {
		if seen[[2]int{user, document}] {
			return pairs
		}
		seen[[2]int{user, document}] = true
		return append(pairs, newPair(user, document))
	}
	for len(w.warmUp) < shape.warmUp {
		w.warmUp = add(w.warmUp, user(), document())
	}
	for len(w.asked) < shape.asked {
		w.asked = add(w.asked, w.warmUp[random.IntN(shape.warmUp)].user, w.warmUp[random.IntN(shape.warmUp)].document)
	}
	return w
}

// picker draws ids from 1 to n. Under Zipf it shuffles which ids are popular, since the low ones lie near the roots of the hierarchies.
func picker(random *rand.Rand, s distribution, n int) func() int {
	if s == uniform {
		return func() int { return 1 + random.IntN(n) }
	}
	ids, rank := random.Perm(n), rand.NewZipf(random, zipfExponent, 1, uint64(n-1))
	return func() int { return 1 + ids[rank.Uint64()] }
}

// first returns the workload cut to its first n checks.
func (w *workload) first(n int) *workload {
	return &workload{w.distribution, w.warmUp, slices.Clone(w.asked[:min(n, len(w.asked))])}
}
