package bus_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func file(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestBadSettings(t *testing.T) {
	closed := fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	cases := map[bus.Config]string{
		{URL: "nats://me:secret@" + closed}:          "connecting to NATS at nats://" + closed,
		{URL: "secret@" + closed}:                    "connecting to NATS at nats://" + closed,
		{URL: "nats://me:secret%zz@" + closed}:       "not of the form",
		{URL: "nats://me:1/secret@" + closed}:        "not of the form",
		{URL: "http://me:secret@" + closed}:          "not of the form",
		{}:                                           "not of the form",
		{URL: closed, Credentials: "missing.creds"}:  "missing.creds",
		{URL: closed, Credentials: file(t, nil)}:     "NATS credentials",
		{URL: closed, Cert: "cert.pem"}:              "both its certificate and its key",
		{URL: closed, CA: file(t, []byte("no PEM"))}: "no certificate in PEM form",
		{URL: closed, Domain: "$JS.hub.API"}:         "cannot be a JetStream domain",
		{URL: closed, MaxBytes: 100}:                 "1MiB or more",
		{URL: closed, Replicas: 6}:                   "1 to 5 replicas",
	}
	for _, namespace := range []string{"a.b", "*", ">", "a b", "a\n", "../x", "é", strings.Repeat("a", 65)} {
		cases[bus.Config{URL: closed, Namespace: namespace}] = "cannot be a namespace"
	}
	for config, want := range cases {
		if _, err := bus.Dial(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%+v: got %v, want %q and no secret", config, err, want)
		}
	}
}

func TestCredentialsAndTLS(t *testing.T) {
	certPEM, keyPEM := testenv.SelfSigned(t)
	cert, key, user := file(t, certPEM), file(t, keyPEM), must(nkeys.CreateUser())
	marked := file(t, append([]byte("\ufeff"), certPEM...))
	seed := file(t, must(user.Seed()))
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		for config, allowed := range map[bus.Config]bool{
			{URL: "tls://me:p%40ss@" + n.Addr, CA: cert, Cert: cert, Key: key}:  true,
			{URL: n.URL, Credentials: seed, CA: marked, Cert: marked, Key: key}: true,
			{URL: "tls://me:wrong@" + n.Addr, CA: cert, Cert: cert, Key: key}:   false,
			{URL: "tls://me:p%40ss@" + n.Addr, CA: cert}:                        false,
			{URL: "tls://me:p%40ss@" + n.Addr, Cert: cert, Key: key}:            false,
		} {
			conn, err := bus.Dial(t.Context(), config)
			if err == nil {
				_, err = conn.Invalidate(t.Context(), ledger.Event{All: true})
				conn.Close()
			}
			if allowed != (err == nil) {
				t.Errorf("%+v: %v", config, err)
			}
		}
	},
		fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true, timeout: 30 }", cert, key),
		fmt.Sprintf(`authorization { timeout: 30, users: [{user: me, password: "p@ss"}, {nkey: %s}] }`, must(user.PublicKey())))
}

func TestLargeEventIsSplit(t *testing.T) {
	t.Parallel()
	conn := must(bus.Dial(t.Context(), bus.Config{URL: testenv.StartNATS(t, "max_payload: 2048").URL}))
	defer conn.Close()
	event := ledger.Event{Types: []types.EntityType{"Team"}}
	for i := range 300 {
		event.UIDs = append(event.UIDs, types.NewEntityUID("User", types.String(fmt.Sprint(i))))
	}
	want := slices.Clone(event.UIDs)
	event.UIDs = append(event.UIDs, types.NewEntityUID("Doc", types.String(strings.Repeat("x", 3000))))

	last, stream := must(conn.Invalidate(t.Context(), event)), must(conn.FindStream(t.Context()))
	var got ledger.Event
	for seq := uint64(1); seq <= last; seq++ {
		part := must(ledger.ParseEvent(must(stream.GetMsg(t.Context(), seq)).Data))
		got.UIDs, got.Types = append(got.UIDs, part.UIDs...), append(got.Types, part.Types...)
	}
	if !slices.Equal(got.UIDs, want) || !slices.Equal(got.Types, []types.EntityType{"Team", "Doc"}) {
		t.Errorf("the parts hold %d uids and the types %v", len(got.UIDs), got.Types)
	}
}

func TestOperatorsStreamIsUsed(t *testing.T) {
	t.Parallel()
	conn := must(bus.Dial(t.Context(), bus.Config{URL: testenv.StartNATS(t).URL}))
	defer conn.Close()
	js := must(jetstream.New(conn.NATS))
	must(js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "HALF", Subjects: []string{conn.Subject(bus.Entities)}}))
	if _, err := conn.Stream(t.Context()); err == nil || !strings.Contains(err.Error(), "shingle.default.policy") {
		t.Errorf("a stream without the policy subject gives %v", err)
	}
	must(js.UpdateStream(t.Context(), jetstream.StreamConfig{Name: "HALF", Subjects: []string{conn.Subject(bus.Entities), conn.Subject(bus.Policy)}}))
	if name := must(conn.Stream(t.Context())).CachedInfo().Config.Name; name != "HALF" {
		t.Errorf("the stream is %s", name)
	}
}
