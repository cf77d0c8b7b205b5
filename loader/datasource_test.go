package loader_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/loader"
)

// recording notes each question, and lets a test replace the answers of Attr.
type recording struct {
	loader.EntityDataSource
	attr func() (types.Value, error)

	mutex sync.Mutex
	asked []string
}

func record(data loader.Memory) *recording {
	return &recording{EntityDataSource: loader.AsDataSource(data)}
}

func (r *recording) note(method string, uid types.EntityUID, about types.String) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.asked = append(r.asked, strings.TrimSpace(fmt.Sprintf("%s %s %s", method, string(uid.ID), string(about))))
}

func (r *recording) Exists(ctx context.Context, uid types.EntityUID) (bool, error) {
	r.note("Exists", uid, "")
	return r.EntityDataSource.Exists(ctx, uid)
}

func (r *recording) Attr(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error) {
	if r.note("Attr", uid, name); r.attr != nil {
		return r.attr()
	}
	return r.EntityDataSource.Attr(ctx, uid, name)
}

func (r *recording) HasAttr(ctx context.Context, uid types.EntityUID, name types.String) (bool, error) {
	r.note("HasAttr", uid, name)
	return r.EntityDataSource.HasAttr(ctx, uid, name)
}

func (r *recording) Tag(ctx context.Context, uid types.EntityUID, name types.String) (types.Value, error) {
	r.note("Tag", uid, name)
	return r.EntityDataSource.Tag(ctx, uid, name)
}

func (r *recording) In(ctx context.Context, uid, ancestor types.EntityUID) (bool, error) {
	r.note("In", uid, ancestor.ID)
	return r.EntityDataSource.In(ctx, uid, ancestor)
}

func TestADataSourceIsAskedOnlyWhatEvaluationReaches(t *testing.T) {
	for _, test := range []struct {
		condition string
		allow     bool
		asked     []string
	}{
		{"principal.level > 0 || resource.public", true, []string{"Attr ana level"}},
		{"resource.public && principal.level > 0", false, []string{"Attr plan public"}},
		{`if resource.public then principal.level > 0 else principal in Group::"all"`, true, []string{"Attr plan public", "In ana all"}},
		{`principal in Group::"none"`, false, []string{"In ana none", "Exists ana"}},
		{"resource has readers", true, []string{"HasAttr plan readers"}},
		{"resource has readers && resource.readers.contains(principal)", true, []string{"HasAttr plan readers", "Attr plan readers"}},
		{`principal has profile.dept && principal.profile.dept == "ops"`, true, []string{"HasAttr ana profile", "Attr ana profile"}},
		{`principal.hasTag("site") && principal.getTag("site") == "north"`, true, []string{"Tag ana site"}},
	} {
		t.Run(test.condition, func(t *testing.T) {
			data := record(testData)
			wantAllow(t, engineWhen(closing(t)(loader.FromDataSource(data, testSchema)), test.condition), test.allow)
			if !slices.Equal(data.asked, test.asked) {
				t.Errorf("asked %q, want %q", data.asked, test.asked)
			}
		})
	}
}

func TestACacheKeepsADataSourcesAttributesButNotItsAncestry(t *testing.T) {
	data := record(testData)
	cached := must(cache.New(closing(t)(loader.FromDataSource(data, testSchema)), cache.Options{}))
	defer func() { _ = cached.Close() }()
	e := engineWhen(cached, `principal.level > 0 && principal in Group::"all" || resource.public`)
	wantAllow(t, e, true)
	wantAllow(t, e, true)
	if want := []string{"Attr ana level", "In ana all", "In ana all"}; !slices.Equal(data.asked, want) {
		t.Errorf("asked %q, want %q", data.asked, want)
	}
}

func TestAnUnknownEntityIsNotAMissingAttribute(t *testing.T) {
	// Cedar skips a policy that reads an unknown entity. An entity without a required attribute is bad data.
	unknown := engineWhen(closing(t)(loader.FromDataSource(record(nil), testSchema)), "principal.level > 0")
	if result, err := unknown.Authorize(t.Context(), viewIt); err != nil || result.Allow || len(result.Errors) != 1 {
		t.Errorf("got %+v, %v; want a deny with the policy's error", result, err)
	}
	bare := engineWhen(closing(t)(loader.FromDataSource(record(loader.Memory{ana: {}}), testSchema)), "principal.level > 0")
	_, err := bare.Authorize(t.Context(), viewIt)
	wantError(t, err, "attribute `level`: the schema requires it")
}

func TestADataSourceThatFailsFailsTheRequest(t *testing.T) {
	for says, attr := range map[string]func() (types.Value, error){
		"attribute `level`: no route": func() (types.Value, error) { return nil, errors.New("no route") },
		"neither a value nor":         func() (types.Value, error) { return nil, nil },
		"panicked: out of range":      func() (types.Value, error) { panic("out of range") },
		"expected Long":               func() (types.Value, error) { return types.True, nil },
	} {
		data := record(testData)
		data.attr = attr
		_, err := engineWhen(closing(t)(loader.FromDataSource(data, testSchema)), "principal.level > 0").Authorize(t.Context(), viewIt)
		wantError(t, err, says)
	}
}

func TestAWholeEntityIsNeverMadeUpFromTooLittle(t *testing.T) {
	store := closing(t)(loader.FromDataSource(record(testData), testSchema))
	wantError(t, loadAna(t, store), "no TagNames method")
	_, err := store.Load(t.Context(), []types.EntityUID{types.NewEntityUID("Group", "staff")})
	wantError(t, err, "cannot list its parents")
	if got := must(store.Load(t.Context(), []types.EntityUID{plan})); len(got) != 1 || !got[0].Equal(testData[plan]) {
		t.Errorf("a type with no parents or tags: got %v", got)
	}
}

func TestALoadersErrorIsNoAnswerOfItsDataSource(t *testing.T) {
	failing := loader.Func(func(context.Context, []types.EntityUID) ([]types.Entity, error) { return nil, loader.ErrUnknownEntity })
	if _, err := loader.AsDataSource(failing).Attr(t.Context(), ana, "level"); err == nil || errors.Is(err, loader.ErrUnknownEntity) {
		t.Errorf("got %v, want a plain failure", err)
	}
}
