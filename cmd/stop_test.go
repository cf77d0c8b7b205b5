//go:build unix

package cmd

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/cmd/internal/config"
)

func startProcess(t *testing.T, line string) (*exec.Cmd, transcript) {
	inNewsroom(t)
	process, output := processOf(t, line), newTranscript(t)
	process.Stderr = output.File
	noError(t, process.Start())
	return process, output
}

func TestAfterSIGTERMRequestsAreServedUntilASecondSignal(t *testing.T) {
	process, output := startProcess(t, "serve --listen 127.0.0.1:0 --shutdown-delay 1h")
	url := output.url()
	noError(t, process.Process.Signal(syscall.SIGTERM))
	awaitAnswer(t, url+"/readyz", "", "about to stop")
	awaitAnswer(t, url+"/health", "", "503")
	awaitAnswer(t, url+"/healthz", "", "200 OK")
	awaitDecision(t, url, "allow")

	noError(t, os.Rename("policies-next.cedar", "policies.cedar"))
	awaitDecision(t, url, "deny")
	response, err := http.Get(url + "/healthz")
	noError(t, err)
	if noError(t, response.Body.Close()); !response.Close {
		t.Error("the connection was kept")
	}
	noError(t, process.Process.Signal(syscall.SIGTERM))
	if err := process.Wait(); err == nil || !strings.Contains(err.Error(), "terminated") {
		t.Errorf("the process ended with %v", err)
	}
}

func TestTheGatewayStopsByItself(t *testing.T) {
	for delay, signal := range map[string]syscall.Signal{"50ms": syscall.SIGTERM, "1h": syscall.SIGINT} {
		t.Run(delay, func(t *testing.T) {
			process, output := startProcess(t, "serve --listen 127.0.0.1:0 --shutdown-delay "+delay)
			output.url()
			noError(t, process.Process.Signal(signal))
			noError(t, process.Wait())
		})
	}
}

func TestShutdownDelay(t *testing.T) {
	for _, c := range []struct {
		given    *time.Duration
		loopback bool
		cause    error
		want     time.Duration
	}{
		{nil, false, errTerminated, 5 * time.Second},
		{nil, true, errTerminated, 0},
		{nil, false, errInterrupted, 0},
		{nil, false, context.Canceled, 0},
		{new(time.Duration(0)), false, errTerminated, 0},
		{new(time.Minute), true, context.Canceled, time.Minute},
	} {
		if got := shutdownDelay(&config.Config{ShutdownDelay: c.given}, c.loopback, c.cause); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestOpenTelemetrysMessagesKeepTheLogFormat(t *testing.T) {
	collector := httptest.NewServer(http.NotFoundHandler())
	defer collector.Close()
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL)
	for _, name := range []string{"OTEL_RESOURCE_ATTRIBUTES", "OTEL_TRACES_SAMPLER", "OTEL_EXPORTER_OTLP_HEADERS"} {
		t.Setenv(name, "oops")
	}
	process, output := startProcess(t, "serve --listen 127.0.0.1:0 --log-format json")
	awaitDecision(t, output.await(`"url":"([^"]+)"`), "allow")
	noError(t, process.Process.Signal(syscall.SIGTERM))
	noError(t, process.Wait())
	log := output.await(`(?s).*parse headers.*sampler.*traces could not be sent.*`)
	for line := range strings.Lines(log) {
		if !json.Valid([]byte(line)) {
			t.Errorf("this line is not JSON: %s", line)
		}
	}
}

func TestACommandThatIsStoppedNamesTheSignal(t *testing.T) {
	t.Chdir(t.TempDir())
	asked := make(chan struct{}, 1)
	hung := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		select {
		case asked <- struct{}{}:
		default:
		}
		<-r.Context().Done()
	}))
	defer hung.Close()
	noError(t, os.WriteFile("hung.cedarschema", []byte(`entity User { on: Bool }; action go appliesTo { principal: User, resource: User };`), 0o600))
	noError(t, os.WriteFile("hung.cedar", []byte(`permit (principal, action, resource) when { principal.on };`), 0o600))
	ctx, stop := context.WithCancelCause(t.Context())
	go func() {
		<-asked
		stop(errInterrupted)
	}()
	err := Run(ctx, []string{"authorize", "--schema", "hung.cedarschema", "--policies", "hung.cedar", "--loader-url", hung.URL,
		"--principal", `User::"a"`, "--action", `Action::"go"`, "--resource", `User::"a"`}, nil, io.Discard, io.Discard)
	if err == nil || !strings.HasSuffix(err.Error(), "stopped by SIGINT") {
		t.Errorf("got %v", err)
	}
}
