//go:build !shingle_nonats

package natsserver_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/natsserver"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/follow"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const schema = "entity User; action read appliesTo { principal: User, resource: User };"

// start returns a follower that is ready on a new server, and a function that stops both.
func start(t *testing.T, config natsserver.Config) (*follow.Follower, func()) {
	url, stopServer, err := natsserver.Start(config)
	if err != nil {
		t.Fatal(err)
	}
	f := must(follow.Start(follow.Options{
		NATS: bus.Config{URL: url}, Name: "only", Bundle: must(policy.Parse([]byte(schema), nil, nil)),
		Accept: func(context.Context, *policy.Bundle) error { return nil },
	}))
	stop := sync.OnceFunc(func() { f.Close(); stopServer() })
	t.Cleanup(stop)
	<-f.Ready()
	return f, stop
}

func TestEmbedded(t *testing.T) {
	const policies = "permit (principal, action, resource);"
	config, want := natsserver.Config{Dir: t.TempDir()}, must(policy.Parse([]byte(schema), []byte(policies), nil)).Version()
	f, stop := start(t, config)
	conn := must(bus.Dial(t.Context(), bus.Config{URL: f.URL()}))
	defer conn.Close()
	must(conn.Publish(t.Context(), bus.Policy, []byte(`{"schema": "`+schema+`", "policies": "`+policies+`"}`)))
	testenv.Eventually(t, "it lists itself with the new version", func() bool {
		fleet := must(f.LiveGateways(t.Context()))
		return len(fleet) == 1 && fleet[0].Name == "only" && fleet[0].Version == want
	})

	taken := strings.TrimPrefix(f.URL(), "nats://")
	if _, _, err := natsserver.Start(natsserver.Config{Listen: taken}); err == nil || !strings.Contains(err.Error(), taken) {
		t.Errorf("a port in use gives %v", err)
	}

	stop()
	if f, _ = start(t, config); f.Status().Version != want {
		t.Errorf("after a restart the version is %s, want %s", f.Status().Version, want)
	}
}
