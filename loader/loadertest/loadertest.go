// Package loadertest checks a loader against its contract.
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

// Check returns every way in which the loader breaks its contract, one a line, or nil.
//
// want is all that the store holds of the types in it, and the store must not change meanwhile. A few entities are enough;
// the more their ids, attributes, tags and parents vary, the more is checked. Check tries missing entities, odd ids,
// empty, repeating and large batches, cancellation, concurrent calls and shared memory, and holds a
// [loader.PartLoader] and a [loader.Lister] to the same data. Run it with the race detector.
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
		{"shared memory", basic.aliasing},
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

// checker holds the truth, and collects violations.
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

// oddIDs are ids that break stores which splice them into queries, paths or keys, or parse them as numbers.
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
	const most = 40
	var uids []types.EntityUID
	for i := 0; i < len(c.present); i += 1 + len(c.present)/most {
		uids = append(uids, c.present[i])
	}
	return uids
}

func (c *checker) run(ctx context.Context, checks []check) error {
	if len(c.want) == 0 {
		return errors.New("loadertest: want must hold at least one entity")
	}
	const mostPerCheck = 10
	var problems []error
	for _, check := range checks {
		check.run(ctx)
		if err := ctx.Err(); err != nil {
			return errors.Join(append(problems, fmt.Errorf("%s: the check was cut short: %w", check.name, err))...)
		}
		for _, violation := range c.violations[:min(len(c.violations), mostPerCheck)] {
			problems = append(problems, fmt.Errorf("%s: %s", check.name, violation))
		}
		if more := len(c.violations) - mostPerCheck; more > 0 {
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

// errBroke marks a call that neither answered nor failed in good order.
var errBroke = errors.New("the call did not return")

// guarded makes a call to the code under test. A panic is an error, and so is a call that outlives ctx or half a minute.
func guarded[T any](ctx context.Context, call func() (T, error)) (T, error) {
	const patience = 30 * time.Second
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
				result.err = fmt.Errorf("%w: %w", errBroke, panicked)
			}
			done <- result
		}()
		defer facts.Recover(&panicked)
		result.value, result.err = call()
	}()
	var none T
	select {
	case result := <-done:
		return result.value, result.err
	case <-ctx.Done():
		return none, ctx.Err()
	case <-time.After(patience):
		return none, fmt.Errorf("%w within %s", errBroke, patience)
	}
}

// givesUp checks that a call fails when its context has already ended.
func givesUp[T any](ctx context.Context, c *checker, method string, call func(context.Context) (T, error)) {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	switch _, err := guarded(ctx, func() (T, error) { return call(ended) }); {
	case err == nil:
		c.failf("%s returned no error although its context had ended", method)
	case errors.Is(err, errBroke):
		c.failf("%s with a context that had ended: %v", method, err)
	}
}

// compare holds an answer to the truth. differs says how an entity is wrong, or returns "".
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
