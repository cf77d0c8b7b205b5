package console_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/cmd/internal/gateway"
	"github.com/shingle-authz/shingle/cmd/internal/server"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var screenshots = flag.String("console.screenshots", "", "save a picture of each state that the tests reach in this `folder`")

// stage is what a script in ./browser is told.
type stage struct {
	Gateways    []string `json:"gateways"`
	Cues        string   `json:"cues"`
	Tester      string   `json:"tester"`
	Chromium    string   `json:"chromium"`
	Screenshots string   `json:"screenshots"`
	Picture     string   `json:"picture"`
}

// needBrowser returns a stage with no gateways, or skips the test.
func needBrowser(t *testing.T) *stage {
	t.Helper()
	testenv.Program(t, "node", "install Node.js 20 or later")
	if _, err := os.Stat("browser/node_modules/playwright-core"); err != nil {
		testenv.Missing(t, "playwright-core", "make test-deps")
	}
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return &stage{Chromium: path, Screenshots: *screenshots}
		}
	}
	testenv.Missing(t, "chromium", "apt-get install chromium, or put chromium or google-chrome on PATH")
	return nil
}

// serve adds a gateway that lasts as long as the test.
func (s *stage) serve(t *testing.T, name string, cfg *config.Config) *gateway.Gateway {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	listener, err := server.NewListener(cfg)
	must(t, err)
	g, err := gateway.Open(t.Context(), cfg, log)
	must(t, err)
	t.Cleanup(func() { must(t, g.Close()) })
	must(t, g.Follow(name, io.Discard))
	must(t, listener.Bind())
	served := make(chan error, 1)
	go func() { served <- listener.Serve(t.Context(), g, log) }()
	t.Cleanup(func() { must(t, <-served) })
	testenv.Eventually(t, name+" is current", func() bool { return g.Status().Ready && !g.Status().Degraded })
	s.Gateways = append(s.Gateways, listener.URL())
	return g
}

// onCue lets the script have things done behind the gateways, by name.
func (s *stage) onCue(t *testing.T, cues map[string]func(context.Context) error) {
	prompter := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := cues[r.URL.Path[1:]](r.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		}
	}))
	t.Cleanup(prompter.Close)
	s.Cues = prompter.URL
}

// testAgainst lets the script run `shingle test` on a file's text, with the configuration's policies and none of its sources.
func (s *stage) testAgainst(t *testing.T, cfg *config.Config) {
	file := filepath.Join(t.TempDir(), "copied.json")
	args := []string{"test", "--strict", "--tests", file, "--schema", cfg.Schema, "--policies", cfg.Policies, "--template-linked", cfg.Links}
	tester := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		text, err := io.ReadAll(r.Body)
		if err = errors.Join(err, os.WriteFile(file, text, 0o600)); err == nil {
			err = cmd.Run(r.Context(), args, http.NoBody, w, w)
		}
		if err != nil {
			fmt.Fprintln(w, err)
		}
	}))
	t.Cleanup(tester.Close)
	s.Tester = tester.URL
}

func (s *stage) run(t *testing.T, script string) {
	t.Helper()
	// Reading the scripts makes Go's test cache notice when they change.
	for _, name := range []string{script, "harness.js", "package-lock.json"} {
		_, err := os.ReadFile(filepath.Join("browser", name))
		must(t, err)
	}
	described, err := json.Marshal(s)
	must(t, err)
	node := exec.CommandContext(t.Context(), "node", "--test-reporter=spec", filepath.Join("browser", script))
	node.Env = append(os.Environ(), "STAGE="+string(described))
	node.Stdout, node.Stderr = t.Output(), t.Output()
	must(t, node.Run())
}

func configFor(schema, policies string) *config.Config {
	cfg := config.Default()
	cfg.Schema, cfg.Policies = schema, policies
	cfg.Listen, cfg.Watch, cfg.Timeout = "127.0.0.1:0", false, time.Minute
	return cfg
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
