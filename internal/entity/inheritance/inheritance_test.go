package inheritance_test

import (
	"testing"

	"github.com/shingle-authz/shingle/internal/entity/inheritance"
)

type both interface {
	Load() int
	LoadParts() int
}

// The methods of base are small enough to be inlined into those that forward to them.
type base struct{ calls *int }

func (b base) Load() int      { return *b.calls }
func (b base) LoadParts() int { *b.calls++; return 2 }

type (
	byValue        struct{ base }
	byPointer      struct{ *base }
	byInterface    struct{ both }
	generic[T any] struct {
		base
		_ T
	}
	replacesBoth  struct{ base }
	replacesParts struct{ base }
	addsParts     struct{ onlyLoad }
	addsLoad      struct{ onlyParts }
	holds         struct{ inner base }
	onlyLoad      func() int
	onlyParts     struct{}
	recursive     struct {
		*recursive
		byValue
	}
)

func (w byValue) Load() int          { return w.base.Load() + 1 }
func (w *byPointer) Load() int       { return w.base.Load() + 1 }
func (byInterface) Load() int        { return 0 }
func (generic[T]) Load() int         { return 0 }
func (w replacesBoth) Load() int     { return w.base.Load() + 1 }
func (replacesBoth) LoadParts() int  { return 0 }
func (replacesParts) LoadParts() int { return 0 }
func (addsParts) LoadParts() int     { return 0 }
func (addsLoad) Load() int           { return 0 }
func (h holds) Load() int            { return h.inner.Load() }
func (h holds) LoadParts() int       { return h.inner.LoadParts() }
func (f onlyLoad) Load() int         { return f() }
func (onlyParts) LoadParts() int     { return 0 }

func TestOverrides(t *testing.T) {
	type plain struct{ base }
	for _, c := range []struct {
		value both
		want  bool
	}{
		{byValue{}, true}, {&byValue{}, true}, {&byPointer{}, true}, {byInterface{}, true}, {generic[string]{}, true}, {&generic[*int]{}, true},
		{struct{ byValue }{}, true}, {struct{ both }{&byPointer{}}, true}, {recursive{recursive: nil}, true},
		{struct {
			plain
			onlyLoad
		}{}, true},
		{base{}, false}, {&base{}, false}, {plain{}, false}, {&struct{ *base }{}, false}, {struct{ both }{base{}}, false}, {struct{ both }{}, false},
		{replacesBoth{}, false}, {struct{ replacesBoth }{}, false}, {replacesParts{}, false}, {addsParts{}, false}, {addsLoad{}, false}, {holds{}, false},
		{struct {
			onlyParts
			onlyLoad
		}{}, false},
	} {
		if got := inheritance.Overrides(c.value, "Load", "LoadParts"); got != c.want {
			t.Errorf("%#v: got %t", c.value, got)
		}
	}
}
