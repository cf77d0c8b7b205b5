// Package loadertest checks that a loader keeps the contract of package loader.
//
// Fill your database or service with a few entities, and call [Check] from a test with the same entities:
//
//	if err := loadertest.Check(t.Context(), myLoader, entities); err != nil {
//		t.Fatal(err)
//	}
//
// For a [loader.EntityDataSource], call [CheckDataSource] instead.
package loadertest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/loader"
)

// Check returns an error that lists, one on each line, the ways in which the loader breaks its contract, or nil.
//
// For each entity type that occurs in want, want must hold every entity that the loader has, and the data must not change
// during the call. A few entities are enough. The more their ids, attributes, tags and parents vary, the more is checked.
//
// Check tries missing entities, unusual ids, empty and large batches, repeated uids, cancellation and concurrent calls,
// and looks for answers that share memory. If the loader is a [loader.PartLoader] or a [loader.Lister],
// Check compares those methods' answers with want too. Run it with the race detector.
func Check(ctx context.Context, l loader.SimpleEntityLoader, want []types.Entity) error {
	c := newChecker(want)
	basic := loadChecks{c, l}
	checks := []check{
		{"existing entities", basic.existing},
		{"missing entities", basic.missing},
		{"empty batch", basic.empty},
		{"repeated uids", basic.repeated},
		{"large batch", basic.large},
		{"cancellation", basic.cancellation},
		{"concurrent calls", basic.concurrent},
		{"shared memory", basic.sharedMemory},
	}
	if parts, is := l.(loader.PartLoader); is {
		checks = append(checks, check{"LoadParts", partChecks{c, parts}.all})
	}
	if lister, is := l.(loader.Lister); is {
		checks = append(checks, check{"List", listChecks{c, lister}.all})
	}
	return c.run(ctx, checks)
}

type check struct {
	name string
	run  func(context.Context)
}

// checker holds the expected entities, and collects violations.
type checker struct {
	want    types.EntityMap
	present []types.EntityUID // sorted
	absent  []types.EntityUID
	types   []types.EntityType

	mutex      sync.Mutex
	violations []string // of the running check
}

func newChecker(want []types.Entity) *checker {
	c := &checker{want: types.EntityMap{}}
	for _, entity := range want {
		if _, twice := c.want[entity.UID]; !twice {
			c.present = append(c.present, entity.UID)
		}
		c.want[entity.UID] = entity
	}
	slices.SortFunc(c.present, schema.CompareUIDs)
	for _, uid := range c.present {
		if !slices.Contains(c.types, uid.Type) {
			c.types = append(c.types, uid.Type)
			c.addAbsent(uid.Type, oddIDs())
		}
	}
	for _, uid := range c.sample() {
		id := string(uid.ID)
		c.addAbsent(uid.Type, []string{strings.ToUpper(id), strings.ToLower(id), id + " ", " " + id, "0" + id, id + ".0", id + "\x00"})
		for _, other := range c.types {
			c.addAbsent(other, []string{id})
		}
	}
	return c
}

// oddIDs are ids that break loaders which splice them into queries, paths or keys, or parse them as numbers.
func oddIDs() []string {
	return []string{
		"no such entity", "", " ", `"`, "'", `\`, "x' or 1=1", "%", "_", "*", "a/b", "..", "a?b=c#d", "%41", "a,b", `A::"b"`, "a\nb", "\x00",
		"é", "e\u0301", "名前", "🦊", "null", "-1", "007", "1e3", "99999999999999999999", strings.Repeat("x", 2000),
	}
}

func (c *checker) addAbsent(name types.EntityType, ids []string) {
	for _, id := range ids {
		uid := types.NewEntityUID(name, types.String(id))
		if _, exists := c.want[uid]; !exists && !slices.Contains(c.absent, uid) {
			c.absent = append(c.absent, uid)
		}
	}
}

// sample returns entities spread over want, few enough to be asked about one at a time.
func (c *checker) sample() []types.EntityUID {
	const maxSample = 40
	var uids []types.EntityUID
	for i := 0; i < len(c.present); i += 1 + len(c.present)/maxSample {
		uids = append(uids, c.present[i])
	}
	return uids
}

func (c *checker) run(ctx context.Context, checks []check) error {
	if len(c.want) == 0 {
		return errors.New("loadertest: want must hold at least one entity")
	}
	const maxPerCheck = 10
	var problems []error
	for _, check := range checks {
		check.run(ctx)
		if err := ctx.Err(); err != nil {
			return errors.Join(append(problems, fmt.Errorf("%s: the check was cut short: %w", check.name, err))...)
		}
		for _, violation := range c.violations[:min(len(c.violations), maxPerCheck)] {
			problems = append(problems, fmt.Errorf("%s: %s", check.name, violation))
		}
		if more := len(c.violations) - maxPerCheck; more > 0 {
			problems = append(problems, fmt.Errorf("%s: and %d more", check.name, more))
		}
		c.violations = nil
	}
	return errors.Join(problems...)
}

func (c *checker) failf(format string, args ...any) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if violation := fmt.Sprintf(format, args...); !slices.Contains(c.violations, violation) {
		c.violations = append(c.violations, violation)
	}
}

// errNoReturn marks a call that panicked or hung, as opposed to one that returned an error.
var errNoReturn = errors.New("the call did not return")

// safely makes a call to the code under test. A panic is an error, and so is a call that outlives ctx or half a minute.
func safely[T any](ctx context.Context, call func() (T, error)) (T, error) {
	const callTimeout = 30 * time.Second
	type outcome struct {
		value T
		err   error
	}
	done := make(chan outcome, 1)
	go func() {
		var result outcome
		var panicked error
		defer func() {
			if panicked != nil {
				result.err = fmt.Errorf("%w: %w", errNoReturn, panicked)
			}
			done <- result
		}()
		defer facts.RecoverPanic(&panicked)
		result.value, result.err = call()
	}()
	var none T
	select {
	case result := <-done:
		return result.value, result.err
	case <-ctx.Done():
		return none, ctx.Err()
	case <-time.After(callTimeout):
		return none, fmt.Errorf("%w within %s", errNoReturn, callTimeout)
	}
}

// checkFailsWhenCancelled checks that a call fails when its context has already ended.
func checkFailsWhenCancelled[T any](ctx context.Context, c *checker, method string, call func(context.Context) (T, error)) {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	switch _, err := safely(ctx, func() (T, error) { return call(ended) }); {
	case err == nil:
		c.failf("%s returned no error although its context had ended", method)
	case errors.Is(err, errNoReturn):
		c.failf("%s with a context that had ended: %v", method, err)
	}
}

// compare checks an answer against the expected entities. differs says how an entity is wrong, or returns "".
func (c *checker) compare(asked []types.EntityUID, got []types.Entity, differs func(got, want types.Entity) string) {
	returned := make(map[types.EntityUID]bool, len(asked))
	for _, uid := range asked {
		returned[uid] = false
	}
	for _, entity := range got {
		_, wasAsked := returned[entity.UID]
		want, exists := c.want[entity.UID]
		switch {
		case !wasAsked:
			c.failf("%.80s was returned, but not asked for", entity.UID)
			continue
		case !exists:
			c.failf("%.80s was returned, but does not exist", entity.UID)
		case differs(entity, want) != "":
			c.failf("%.80s: %s", entity.UID, differs(entity, want))
		}
		returned[entity.UID] = true
	}
	for _, uid := range asked {
		if _, exists := c.want[uid]; exists && !returned[uid] {
			c.failf("%.80s exists, but was left out", uid)
		}
	}
}

func wholeDiffers(got, want types.Entity) string {
	switch {
	case !got.Attributes.Equal(want.Attributes):
		return fmt.Sprintf("the attributes are %.300s, want %.300s", got.Attributes, want.Attributes)
	case !got.Tags.Equal(want.Tags):
		return fmt.Sprintf("the tags are %.300s, want %.300s", got.Tags, want.Tags)
	}
	return parentsDiffer(got, want)
}

func parentsDiffer(got, want types.Entity) string {
	if got.Parents.Equal(want.Parents) {
		return ""
	}
	sorted := func(entity types.Entity) string {
		return fmt.Sprint(slices.SortedFunc(entity.Parents.All(), schema.CompareUIDs))
	}
	return fmt.Sprintf("the parents are %.300s, want %.300s", sorted(got), sorted(want))
}
