package cmd

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// The next policies hold this story back.
const aliceReadsFinal = `{"principal": "User::\"alice\"", "action": "Action::\"read\"", "resource": "Story::\"final\""}`

// transcript is the output of a command that keeps running.
type transcript struct {
	t *testing.T
	*os.File
}

func newTranscript(t *testing.T) transcript {
	file, err := os.Create(filepath.Join(t.TempDir(), "output"))
	noError(t, err)
	t.Cleanup(func() {
		if text, _ := os.ReadFile(file.Name()); t.Failed() {
			t.Logf("%s", text)
		}
		file.Close()
	})
	return transcript{t, file}
}

// await returns the pattern's last group once the output matches it.
func (o transcript) await(pattern string) string {
	o.t.Helper()
	var match []string
	testenv.Eventually(o.t, "the output matches "+pattern, func() bool {
		text, _ := os.ReadFile(o.Name())
		match = regexp.MustCompile(pattern).FindStringSubmatch(string(text))
		return match != nil
	})
	return match[len(match)-1]
}

func (o transcript) url() string { return o.await(`msg=listening url=(\S+)\n`) }

// keepRunning runs a command until the test ends, when it must stop without an error.
func keepRunning(t *testing.T, line string) transcript {
	output, done := newTranscript(t), make(chan error)
	go func() { done <- Run(t.Context(), splitLine(line), nil, output, output) }()
	t.Cleanup(func() { noError(t, <-done) })
	return output
}

// fetchText posts the body, or gets the URL if there is none.
func fetchText(ctx context.Context, url, body string) string {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return err.Error()
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.Status + string(text)
}

func awaitAnswer(t *testing.T, url, body, want string) {
	t.Helper()
	testenv.Eventually(t, url+" answers "+want, func() bool { return strings.Contains(fetchText(t.Context(), url, body), want) })
}

func awaitDecision(t *testing.T, url, decision string) {
	t.Helper()
	awaitAnswer(t, url+"/v1/authorize", aliceReadsFinal, `"decision":"`+decision+`"`)
}

func TestServeFollowsItsFilesAndKeepsTheLastGoodOnes(t *testing.T) {
	inNewsroom(t)
	url := keepRunning(t, "serve --listen 127.0.0.1:0").url()
	awaitDecision(t, url, "allow")
	noError(t, os.Rename("policies-next.cedar", "policies.cedar"))
	awaitDecision(t, url, "deny")

	noError(t, os.WriteFile("broken.cedar", []byte("permit (principal, action, resource) when { resource.publishd };"), 0o600))
	noError(t, os.Rename("broken.cedar", "policies.cedar"))
	awaitAnswer(t, url+"/v1/status", "", "publishd")
	awaitAnswer(t, url+"/metrics", "", "shingle_policy_refusals_total 1")
	awaitDecision(t, url, "deny")
}

func TestSignals(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGHUP")
	}
	inNewsroom(t)
	process, output := processOf(t, "serve --listen 127.0.0.1:0 --watch=false"), newTranscript(t)
	process.Stderr = output.File
	noError(t, process.Start())
	url := output.url()
	noError(t, os.Rename("policies-next.cedar", "policies.cedar"))
	awaitDecision(t, url, "allow")
	noError(t, process.Process.Signal(syscall.SIGHUP))
	awaitDecision(t, url, "deny")
	noError(t, process.Process.Signal(syscall.SIGTERM))
	noError(t, process.Wait())
}

func TestGatewaysInOneProcessShareNATSAndRedis(t *testing.T) {
	inNewsroom(t)
	noError(t, os.WriteFile("bare.yaml", []byte("entities: entities.json"), 0o600))
	shared := "serve --listen 127.0.0.1:0 --redis '" + testenv.StartRedis(t).URL + "'"
	first := keepRunning(t, shared+" --nats embedded")
	nats := " --nats " + first.await(`embedded NATS server" url=(\S+)\n`)
	second := keepRunning(t, shared+" --config bare.yaml"+nats)
	second.await("waiting for a first bundle")
	awaitDecision(t, first.url(), "allow")

	_, err := runLine(t.Context(), "publish --policies policies-next.cedar"+nats, "")
	noError(t, err)
	awaitDecision(t, first.url(), "deny")
	awaitDecision(t, second.url(), "deny")
	// Until then it caches nothing, and has no use for entity events.
	awaitAnswer(t, second.url()+"/v1/status", "", `"degraded":false`)
	awaitAnswer(t, first.url()+"/v1/invalidate", `{"all": true}`, `"token"`)
	awaitAnswer(t, second.url()+"/metrics", "", "shingle_redis_bypassed 0")
	awaitAnswer(t, second.url()+"/metrics", "", "shingle_entity_events_total 1")
	awaitAnswer(t, first.url()+"/v1/status?fleet=true", "", strings.TrimPrefix(second.url(), "http://127.0.0.1")+`"`)
}

func TestNothingIsDecidedBeforeNATSIsRead(t *testing.T) {
	inNewsroom(t)
	nats := testenv.StartNATS(t)
	nats.Kill()
	url := keepRunning(t, "serve --listen 127.0.0.1:0 --nats-required --nats "+nats.URL).url()
	awaitAnswer(t, url+"/healthz", "", "200 OK")
	awaitAnswer(t, url+"/readyz", "", "503")
	awaitAnswer(t, url+"/v1/status", "", `"nats":"down","namespace":"default"`)
	awaitAnswer(t, url+"/v1/authorize", aliceReadsFinal, "not_ready")
	awaitAnswer(t, url+"/v1/invalidate", `{"all": true}`, "events_failed")
	nats.Start(t)
	awaitAnswer(t, url+"/readyz", "", "200 OK")
	awaitDecision(t, url, "allow")
}

func TestServeOnABusyPort(t *testing.T) {
	inNewsroom(t)
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	defer busy.Close()
	for _, command := range []string{"serve", "demo"} {
		if _, err := runLine(t.Context(), command+" --listen "+busy.Addr().String(), ""); err == nil || !strings.Contains(err.Error(), "another address") {
			t.Errorf("%s: got %v", command, err)
		}
	}
}

func TestDemoShowsTheLoopOnAnotherPortIfItsOwnIsBusy(t *testing.T) {
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	defer busy.Close()
	cfg, output, done := config.Default(), newTranscript(t), make(chan error)
	cfg.Listen = busy.Addr().String()
	demo := newDemoCommand(cfg)
	demo.SetArgs([]string{})
	demo.SetOut(output)
	go func() { done <- demo.ExecuteContext(t.Context()) }()
	t.Cleanup(func() {
		noError(t, <-done)
		if _, err := os.Stat(cfg.Dir); err == nil {
			t.Errorf("%s is left behind", cfg.Dir)
		}
	})

	output.await("(?s)alice reads harbour: ALLOW.*0 gained, 3 lost.*now reads `resource.author.agency.suspended`.*bob reads harbour: ALLOW.*bob reads harbour: DENY.*/v1/status\n")
	awaitAnswer(t, output.await(`curl -s (\S+)`), output.await(`-d '(.*)'`), `"decision":"allow"`)
	awaitAnswer(t, output.await(`(\S+/ui)#try\?action=read&principal=alice&resource=harbour\n`), "", "<title>Shingle</title>")
	_, err = runLine(t.Context(), output.await(`shingle (publish .*)\n`), "")
	noError(t, err)
}
