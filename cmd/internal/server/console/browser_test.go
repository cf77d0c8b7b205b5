package console_test

import (
	"context"
	"flag"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"testing"

	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var picture = flag.Bool("console.picture", false, "have TestPicture write docs/console.png")

func TestViews(t *testing.T) {
	s, cfg := needBrowser(t), newsroomConfig(t)
	g := s.serve(t, "gateway-1", cfg)
	schema := read(t, cfg.Schema) + "action archive appliesTo { principal: User, resource: Story };"
	s.onCue(t, map[string]func(context.Context) error{
		"change-the-schema": func(ctx context.Context) error {
			if err := os.WriteFile(cfg.Schema, []byte(schema), 0o600); err != nil {
				return err
			}
			return g.Follower().Reload(ctx)
		},
	})
	s.run(t, "views.js")
}

func TestAwkwardData(t *testing.T) {
	s := needBrowser(t)
	testenv.Program(t, "curl", "apt-get install curl")
	cfg := awkwardConfig(t)
	s.serve(t, "<b>gateway</b>", cfg)
	s.testAgainst(t, cfg)
	s.run(t, "awkward.js")
}

func TestSQLData(t *testing.T) {
	s, cfg := needBrowser(t), trackerConfig(t)
	s.serve(t, "gateway-1", cfg)
	s.testAgainst(t, cfg)
	s.run(t, "tracker.js")
}

func TestImpact(t *testing.T) {
	s, cfg := needBrowser(t), trackerConfig(t)
	cfg.Tokens, cfg.AdminTokens = []string{"secret-to-ask"}, []string{"secret-to-administer"}
	s.serve(t, "gateway-1", cfg)
	s.serve(t, "gateway-2", newsroomConfig(t))
	s.run(t, "impact.js")
}

func TestTokens(t *testing.T) {
	s, cfg := needBrowser(t), newsroomConfig(t)
	testenv.Program(t, "curl", "apt-get install curl")
	cfg.Tokens, cfg.AdminTokens = []string{"secret-to-ask"}, []string{"secret-à-gérer"}
	s.serve(t, "gateway-1", cfg)
	s.run(t, "tokens.js")
}

func TestFleet(t *testing.T) {
	s, nats, redis := needBrowser(t), testenv.StartNATS(t), testenv.StartRedis(t)
	cfg := newsroomConfig(t)
	cfg.NATS, cfg.Redis = nats.URL, redis.URL
	for _, name := range []string{"gateway-1", "gateway-2"} {
		own := *cfg
		s.serve(t, name, &own)
	}
	conn, err := bus.Dial(t.Context(), cfg.Bus())
	must(t, err)
	defer conn.Close()
	s.onCue(t, map[string]func(context.Context) error{
		"publish-a-bad-bundle": func(context.Context) error {
			const bundle = `{"schema": "entity A; action a appliesTo {principal: A, resource: A};",
				"policies": "@id(\"<b>typo</b>\") permit (principal, action, resource) when { resource.publishd };"}`
			return conn.NATS.Publish(conn.Subject(bus.Policy), []byte(bundle))
		},
		"kill-redis": func(context.Context) error { redis.Kill(); return nil },
		"kill-nats":  func(context.Context) error { nats.Kill(); return nil },
	})
	s.run(t, "fleet.js")
}

func TestBehindAProxy(t *testing.T) {
	s := needBrowser(t)
	s.serve(t, "gateway-1", newsroomConfig(t))
	target, err := url.Parse(s.Gateways[0])
	must(t, err)
	proxy := httptest.NewServer(http.StripPrefix("/authz", httputil.NewSingleHostReverseProxy(target)))
	defer proxy.Close()
	s.Gateways = []string{proxy.URL}
	s.run(t, "proxy.js")
}

func TestModules(t *testing.T) {
	s := needBrowser(t)
	s.serve(t, "gateway-1", newsroomConfig(t))
	s.run(t, "modules.js")
}

func TestPicture(t *testing.T) {
	s := needBrowser(t)
	if *picture {
		s.Picture = "../../../../docs/console.png"
	}
	s.serve(t, "gateway-1", newsroomConfig(t))
	s.run(t, "picture.js")
}
