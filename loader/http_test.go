package loader_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"
	"go.opentelemetry.io/otel/propagation"

	"github.com/shingle-authz/shingle/loader"
)

const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"

func traced(ctx context.Context) context.Context {
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": traceparent})
}

func replying(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// atFirst answers the first calls with bad and the others well. It counts them all.
func atFirst(times int32, bad http.HandlerFunc) (http.HandlerFunc, *atomic.Int32) {
	calls := new(atomic.Int32)
	return func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) <= times {
			bad(w, r)
		} else {
			serving(testData, false)(w, r)
		}
	}, calls
}

func TestHTTPCall(t *testing.T) {
	type call struct {
		*http.Request
		body string
	}
	calls := make(chan call, 1)
	config := loader.HTTPConfig{URL: "/load?v=1", Headers: map[string]string{"authorization": "Bearer s3cret\n", "Host": "directory.test"}}
	store := openHTTP(t, config, func(w http.ResponseWriter, r *http.Request) {
		calls <- call{r, string(must(io.ReadAll(r.Body)))}
		replying(http.StatusOK, `{"entities": []}`)(w, r)
	})
	e := engineWhen(store, `resource has readers && resource.readers.contains(principal) || principal in Group::"all" || principal.hasTag("site")`)
	must(e.Authorize(traced(t.Context()), viewIt))
	got := <-calls
	head := fmt.Sprintln(got.Method, got.Host, got.URL, got.Header["Content-Type"], got.Header["Authorization"], got.Header["Traceparent"], got.Header["Idempotency-Key"])
	if want := "POST directory.test /load?v=1 [application/json] [Bearer s3cret] [" + traceparent + "] []\n"; head != want {
		t.Errorf("got  %swant %s", head, want)
	}
	const want = `{"uids":[{"type":"Doc","id":"plan"},{"type":"User","id":"ana"}],"needs":[` +
		`{"attrs":["readers"],"probes":{"readers":[{"__entity":{"type":"User","id":"ana"}}]},"tags":[],"parents":false},` +
		`{"attrs":[],"probes":{},"tags":["site"],"parents":true}]}`
	if got.body != want {
		t.Errorf("got  %s\nwant %s", got.body, want)
	}
}

func TestHTTPFailuresAreNeverAbsence(t *testing.T) {
	const ok = http.StatusOK
	for says, bad := range map[string]http.HandlerFunc{
		"status 500":            replying(http.StatusInternalServerError, `{"entities": []}`),
		"status 404":            replying(http.StatusNotFound, "no such page for Bearer s3cret"),
		"status 204":            replying(http.StatusNoContent, ""),
		"status 206":            replying(http.StatusPartialContent, `{"entities": []}`),
		"got nothing":           replying(ok, ""),
		"invalid JSON":          replying(ok, `{"entities": [`),
		"text follows":          replying(ok, `{"entities": []} {}`),
		"is an array":           replying(ok, `[]`),
		`no "entities" array`:   replying(ok, `{"entities": null}`),
		`failed: "replica lag"`: replying(ok, `{"entities": [], "error": "replica lag"}`),
		`has an "error"`:        replying(ok, `{"entities": [], "error": {"code": 7}}`),
		`"partial" must be`:     replying(ok, `{"entities": [], "partial": "yes"}`),
		`entities[0]: "uid"`:    replying(ok, `{"entities": [{"uid": {"type": "User", "id": 7}, "attrs": {}, "parents": []}]}`),
		"attribute `level`":     replying(ok, `{"entities": [`+anaWith(`"level": 1.5`)+`]}`),
		"listed twice":          replying(ok, `{"entities": [`+anaWith(`"level": 1`)+`,`+anaWith(`"level": 2`)+`]}`),
		"max_answer_bytes":      replying(ok, `{"entities": []}`+strings.Repeat(" ", 2000)),
		"cut short": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "100")
			replying(ok, `{"entities": []}`)(w, r)
		},
		"redirects are not followed": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		},
	} {
		t.Run(says, func(t *testing.T) {
			handler, calls := atFirst(1, bad)
			store := openHTTP(t, loader.HTTPConfig{URL: "/s3cret?key=s3cret", MaxAnswerBytes: 2000}, handler)
			err := loadAna(t, store)
			if wantError(t, err, says); strings.Contains(err.Error(), "s3cret") || calls.Load() != 1 {
				t.Errorf("got %v after %d calls; want one call and no secret", err, calls.Load())
			}
			wantAna(t, store)
		})
	}
}

func TestHTTPRetriesAreBounded(t *testing.T) {
	busy := replying(http.StatusServiceUnavailable, "")
	hangUp := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	muchLater := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", "3600")
		replying(http.StatusTooManyRequests, "")(w, r)
	}
	for name, test := range map[string]struct {
		bad          http.HandlerFunc
		times, calls int32
		retries      *int
		succeeds     bool
	}{
		"recovers":        {bad: busy, times: 2, calls: 3, succeeds: true},
		"hangs up":        {bad: hangUp, times: 2, calls: 3, succeeds: true},
		"stays busy":      {bad: busy, times: 9, calls: 3},
		"switched off":    {bad: busy, times: 1, calls: 1, retries: new(0)},
		"asks for longer": {bad: muchLater, times: 1, calls: 1},
	} {
		handler, calls := atFirst(test.times, test.bad)
		err := loadAna(t, openHTTP(t, loader.HTTPConfig{Retries: test.retries, Timeout: time.Minute}, handler))
		if (err == nil) != test.succeeds || calls.Load() != test.calls {
			t.Errorf("%s: got %v after %d calls, want %d calls", name, err, calls.Load(), test.calls)
		}
	}
}

func TestHTTPTimeout(t *testing.T) {
	err := loadAna(t, openHTTP(t, loader.HTTPConfig{Timeout: 20 * time.Millisecond}, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	}))
	if wantError(t, err, "`timeout` of 20ms"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("%v is not a deadline's error", err)
	}
}

func TestHTTPErrorsHoldNoCredentials(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	url := strings.Replace(server.URL, "//", "//s3cret:s3cret@", 1) + "/s3cret?token=s3cret"
	failures := []error{loadAna(t, closing(t)(loader.OpenHTTP(loader.HTTPConfig{URL: url, Retries: new(0)}, testSchema)))}
	for _, config := range []loader.HTTPConfig{
		{URL: url + "\x7f"},
		{URL: strings.Replace(url, "http", "ftp", 1)},
		{URL: url, Headers: map[string]string{"Authorization: s3cret": ""}},
		{URL: url, Headers: map[string]string{"Authorization": "s3cret\r\nX-Other: 1"}},
		{URL: url, Retries: new(-1)},
		{URL: url, Timeout: -1},
		{URL: url, MaxAnswerBytes: -1},
	} {
		_, err := loader.OpenHTTP(config, testSchema)
		failures = append(failures, err)
	}
	for i, err := range failures {
		if err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("case %d: got %v, want an error with no secret", i, err)
		}
	}
}

func TestHTTPSplitsLargeBatchesAndKeepsConnections(t *testing.T) {
	var mutex sync.Mutex
	var sizes []int
	peers := map[string]bool{}
	store := openHTTP(t, loader.HTTPConfig{}, func(w http.ResponseWriter, r *http.Request) {
		m := readMessage(must(io.ReadAll(r.Body)))
		mutex.Lock()
		defer mutex.Unlock()
		sizes, peers[r.RemoteAddr] = append(sizes, len(m.UIDs)), true
		_, _ = w.Write(m.answer(testData, false))
	})
	for range 3 {
		wantAna(t, store)
	}
	if len(peers) != 1 {
		t.Errorf("three calls in a row used %d connections", len(peers))
	}
	var uids []types.EntityUID
	for i := range 2100 {
		uids = append(uids, types.NewEntityUID("User", types.String(fmt.Sprint(i))))
	}
	got := must(store.Load(t.Context(), append(uids, ana)))
	if slices.Sort(sizes); len(got) != 1 || !slices.Equal(sizes, []int{1, 1, 1, 101, 1000, 1000}) {
		t.Errorf("got %d entities from calls for %v uids", len(got), sizes)
	}
}

func TestHTTPAnswersAreWholeUnlessTheySayOtherwise(t *testing.T) {
	// The first round asks for the user's level, and the second for the address of the owner, who is the same user.
	data := loader.Memory{ana: testData[ana], plan: {Attributes: types.NewRecord(types.RecordMap{"owner": ana})}}
	for partial, rounds := range map[bool]int{false: 1, true: 2} {
		e := engineWhen(openHTTP(t, loader.HTTPConfig{}, serving(data, partial)), "principal.level > 0 && resource.owner has addr")
		if result := must(e.Authorize(t.Context(), viewIt)); !result.Allow || result.Rounds != rounds {
			t.Errorf("partial = %t: got %+v, want an allow in %d rounds", partial, result, rounds)
		}
	}
}

func TestHTTPListingIsChecked(t *testing.T) {
	for says, body := range map[string]string{
		"not listed in byte order": `{"ids": ["a", "B"]}`,
		`"a" comes after "a"`:      `{"ids": ["a"]}`,
		"expected a string":        `{"ids": [1]}`,
		`no "ids" array`:           `{"entities": []}`,
	} {
		_, err := openHTTP(t, loader.HTTPConfig{List: true}, replying(http.StatusOK, body)).List(t.Context(), "User", nil, 10)
		wantError(t, err, says)
	}
}
