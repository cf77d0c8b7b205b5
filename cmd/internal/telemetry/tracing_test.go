package telemetry

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
)

// setVariables leaves only the given OTEL_* variables, which are written as NAME=value without that prefix.
func setVariables(t *testing.T, variables string) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	for variable := range strings.FieldsSeq(variables) {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv("OTEL_"+name, value)
	}
}

func TestWhereTracesGo(t *testing.T) {
	const base = " EXPORTER_OTLP_ENDPOINT=http://base "
	for _, c := range []struct{ setting, variables, want, logged string }{
		{"", "", "", ""},
		{"http://set", base, "http://set/v1/traces", ""},
		{"http://set/own", "", "http://set/own", ""},
		{"", base, "http://base/v1/traces", ""},
		{"", "EXPORTER_OTLP_ENDPOINT=https://base/otlp/", "https://base/otlp/v1/traces", ""},
		{"", base + "EXPORTER_OTLP_TRACES_ENDPOINT=http://traces", "http://traces", ""},
		{"", base + "EXPORTER_OTLP_TRACES_ENDPOINT=", "http://base/v1/traces", ""},
		{"", "EXPORTER_OTLP_ENDPOINT=base:4318", "", "OTEL_EXPORTER_OTLP_ENDPOINT must be a URL"},
		{"", base + "EXPORTER_OTLP_TRACES_ENDPOINT=/path", "", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT must be a URL"},

		{"http://set", "SDK_DISABLED=true", "", ""},
		{"", base + "SDK_DISABLED=TRUE", "", ""},
		{"", base + "SDK_DISABLED=false", "http://base/v1/traces", ""},
		{"", base + "SDK_DISABLED=1", "http://base/v1/traces", "neither true nor false"},

		{"http://set", "TRACES_EXPORTER=none", "", ""},
		{"", base + "TRACES_EXPORTER=None", "", ""},
		{"", "TRACES_EXPORTER=otlp", "http://localhost:4318/v1/traces", ""},
		{"", "TRACES_EXPORTER=zipkin", "", "zipkin"},
		{"", base + "TRACES_EXPORTER=console,otlp", "http://base/v1/traces", "console"},

		{"", base + "EXPORTER_OTLP_PROTOCOL=grpc", "", "OTEL_EXPORTER_OTLP_PROTOCOL must be"},
		{"", base + "EXPORTER_OTLP_PROTOCOL=grpc EXPORTER_OTLP_TRACES_PROTOCOL=http/json", "http://base/v1/traces", ""},
		{"", base + "EXPORTER_OTLP_PROTOCOL=HTTP/Protobuf", "http://base/v1/traces", ""},
		{"http://set", "EXPORTER_OTLP_PROTOCOL=grpc", "http://set/v1/traces", ""},
		{"", "EXPORTER_OTLP_PROTOCOL=grpc", "", ""},
	} {
		setVariables(t, c.variables)
		var logs strings.Builder
		got, err := tracesURL(c.setting, slog.New(slog.NewTextHandler(&logs, nil)))
		if err != nil || got != c.want || !strings.Contains(logs.String(), c.logged) || c.logged == "" && logs.Len() > 0 {
			t.Errorf("%+v: got %q, %v and the log %q", c, got, err, &logs)
		}
	}
	if _, err := tracesURL("collector:4318", slog.New(slog.DiscardHandler)); err == nil {
		t.Error("a bad setting was accepted")
	}
}

// exportOneSpan returns the path and JSON that reached a collector which answers with the status, and the log.
func exportOneSpan(t *testing.T, status int, variables string) (received, logged string) {
	var requests, logs strings.Builder
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.WriteString(r.URL.Path)
		_, _ = io.Copy(&requests, r.Body)
		w.WriteHeader(status)
	}))
	setVariables(t, "EXPORTER_OTLP_PROTOCOL=http/json EXPORTER_OTLP_ENDPOINT="+collector.URL+" "+variables)
	tracer, err := NewTracer(t.Context(), "", slog.New(slog.NewTextHandler(&logs, nil)))
	if err != nil {
		t.Fatal(err)
	}
	_, span := tracer.StartRequest(httptest.NewRequest(http.MethodGet, "/", nil), "/")
	EndRequest(span, http.StatusOK)
	tracer.Close()
	collector.Close()
	return requests.String(), logs.String()
}

func TestResourceAttributesAreTakenOrDiscardedTogether(t *testing.T) {
	received, logged := exportOneSpan(t, http.StatusOK, "RESOURCE_ATTRIBUTES=zone=north%20east,service.name=edge,")
	if !strings.HasPrefix(received, "/v1/traces") || !strings.Contains(received, `"north east"`) || !strings.Contains(received, `"edge"`) || logged != "" {
		t.Errorf("the collector got %s, and the log %q", received, logged)
	}
	for _, bad := range []string{"oops", "=x", "share=5%"} {
		received, logged = exportOneSpan(t, http.StatusOK, "SERVICE_NAME=named RESOURCE_ATTRIBUTES=zone=north,"+bad)
		if strings.Contains(received, "north") || !strings.Contains(received, `"named"`) || !strings.Contains(logged, "OTEL_RESOURCE_ATTRIBUTES is discarded") {
			t.Errorf("%s: the collector got %s, and the log %q", bad, received, logged)
		}
	}
}

func TestAFailedExportIsLogged(t *testing.T) {
	if _, logged := exportOneSpan(t, http.StatusUnauthorized, ""); !strings.Contains(logged, "traces could not be sent") || !strings.Contains(logged, "401") {
		t.Errorf("got the log %q", logged)
	}
}
