package bus_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// newOperator returns the configuration of a server that trusts only a new operator, and its account with JetStream.
func newOperator() (config string, account nkeys.KeyPair) {
	operator, system := must(nkeys.CreateOperator()), must(must(nkeys.CreateAccount()).PublicKey())
	account = must(nkeys.CreateAccount())
	claims := jwt.NewAccountClaims(must(account.PublicKey()))
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: jwt.NoLimit, DiskStorage: jwt.NoLimit, Streams: jwt.NoLimit, Consumer: jwt.NoLimit}
	return fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload { %[2]s: %q, %s: %q }\nauthorization { timeout: 30 }",
		must(jwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator)),
		system, must(jwt.NewAccountClaims(system).Encode(operator)), claims.Subject, must(claims.Encode(operator))), account
}

// newCreds returns the .creds file of a new user of the account.
func newCreds(account nkeys.KeyPair, lasts time.Duration) []byte {
	user := must(nkeys.CreateUser())
	claims := jwt.NewUserClaims(must(user.PublicKey()))
	claims.Expires = time.Now().Add(lasts).Unix()
	return must(jwt.FormatUserConfig(must(claims.Encode(account)), must(user.Seed())))
}

func TestCredsFiles(t *testing.T) {
	config, account := newOperator()
	valid := newCreds(account, time.Hour)
	withoutSeed, _, _ := bytes.Cut(valid, []byte("-----BEGIN USER NKEY SEED"))
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		for name, c := range map[string]struct {
			creds   []byte
			failure string
		}{
			"valid":              {valid, ""},
			"saved on Windows":   {append([]byte("\uFEFF"), bytes.ReplaceAll(valid, []byte("\n"), []byte("\r\n"))...), ""},
			"expired":            {newCreds(account, -time.Hour), "authorization violation"},
			"of another account": {newCreds(must(nkeys.CreateAccount()), time.Hour), "authorization violation"},
			"cut short":          {withoutSeed, "reading the NATS credentials"},
		} {
			conn, err := bus.Dial(t.Context(), bus.Config{URL: n.URL, Credentials: file(t, c.creds)})
			if err == nil {
				_, err = conn.Invalidate(t.Context(), ledger.Event{All: true})
				conn.Close()
			}
			if (err == nil) != (c.failure == "") || err != nil && !strings.Contains(strings.ToLower(err.Error()), strings.ToLower(c.failure)) {
				t.Errorf("%s: got %v, want %q", name, err, c.failure)
			}
		}
	}, config)
}

func TestARenewedCredsFileNeedsNoRestart(t *testing.T) {
	config, account := newOperator()
	testenv.EachNATS(t, func(t *testing.T, n *testenv.NATS) {
		path := file(t, newCreds(account, -time.Hour))
		conn := must(bus.Open(bus.Config{URL: n.URL, Credentials: path}, slog.New(slog.DiscardHandler)))
		defer conn.Close()
		testenv.Eventually(t, "the expired user is refused", conn.Refused)
		if err := os.Rename(file(t, newCreds(account, time.Hour)), path); err != nil {
			t.Fatal(err)
		}
		testenv.Eventually(t, "the new user is connected", conn.NATS.IsConnected)
		must(conn.Invalidate(t.Context(), ledger.Event{All: true}))
	}, config)
}
