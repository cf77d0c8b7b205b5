package telemetry

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func oneSpan() *tracepb.TracesData {
	span := &tracepb.Span{
		TraceId: []byte("\x01\x23\x45\x67\x89\xab\xcd\xef\xff\xfe\x00\x00\x00\x00\x00\x01"), SpanId: []byte("\xfa\xfb\xfc\xfd\x00\x01\x02\x03"),
		Name: "load", Kind: tracepb.Span_SPAN_KIND_CLIENT, StartTimeUnixNano: 1 << 60,
	}
	return &tracepb.TracesData{ResourceSpans: []*tracepb.ResourceSpans{{ScopeSpans: []*tracepb.ScopeSpans{{Spans: []*tracepb.Span{span}}}}}}
}

// upload sends oneSpan as the variables say, with short pauses between attempts.
func upload(t *testing.T, address, variables string) (logged string, err error) {
	setVariables(t, variables)
	var logs strings.Builder
	client, err := newOTLPClient(address, readOTLPSettings(slog.New(slog.NewTextHandler(&logs, nil))))
	if err == nil {
		defer client.http.CloseIdleConnections()
		client.firstPause = time.Millisecond
		err = client.UploadTraces(t.Context(), oneSpan().ResourceSpans)
	}
	return logs.String(), err
}

func startCollector(t *testing.T, handle http.HandlerFunc) string {
	collector := httptest.NewServer(handle)
	t.Cleanup(collector.Close)
	return collector.URL
}

// received returns what reaches a collector under the variables, and the log.
func received(t *testing.T, variables string) (header http.Header, body []byte, logged string) {
	headers, bodies := make(chan http.Header, 1), make(chan []byte, 1)
	logged, err := upload(t, startCollector(t, func(_ http.ResponseWriter, r *http.Request) {
		headers <- r.Header
		bodies <- must(io.ReadAll(r.Body))
	}), variables)
	if err != nil {
		t.Fatal(err)
	}
	return <-headers, <-bodies, logged
}

func TestProtobufDecodesWithTheOfficialTypes(t *testing.T) {
	for variables, compressed := range map[string]bool{
		"":                               false,
		"EXPORTER_OTLP_PROTOCOL=grpc":    false,
		"EXPORTER_OTLP_COMPRESSION=GZIP": true,
		"EXPORTER_OTLP_COMPRESSION=gzip EXPORTER_OTLP_TRACES_COMPRESSION=none": false,
		"EXPORTER_OTLP_COMPRESSION=gzip EXPORTER_OTLP_TRACES_COMPRESSION=oops": true,
	} {
		header, body, _ := received(t, variables)
		if compressed {
			body = must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(body)))))
		}
		var got tracepb.TracesData
		if err := proto.Unmarshal(body, &got); err != nil || !proto.Equal(&got, oneSpan()) {
			t.Errorf("%s: got %v, %v", variables, &got, err)
		}
		if header.Get("Content-Type") != "application/x-protobuf" || (header.Get("Content-Encoding") == "gzip") != compressed {
			t.Errorf("%s: got the header %v", variables, header)
		}
	}
}

func TestJSONHasIDsInHexAndEnumsAsNumbers(t *testing.T) {
	const want = `{"resourceSpans":[{"scopeSpans":[{"spans":[{"traceId":"0123456789abcdeffffe000000000001","spanId":"fafbfcfd00010203",` +
		`"name":"load","kind":3,"startTimeUnixNano":"1152921504606846976"}]}]}]}`
	header, body, _ := received(t, "EXPORTER_OTLP_TRACES_PROTOCOL=http/json")
	var got bytes.Buffer
	if err := json.Compact(&got, body); err != nil || got.String() != want || header.Get("Content-Type") != "application/json" {
		t.Errorf("got %s, %v and the header %v", body, err, header)
	}
	if err := protojson.Unmarshal(body, new(tracepb.TracesData)); err != nil {
		t.Error(err)
	}
}

func TestHeadersAreSentAndNeverLogged(t *testing.T) {
	header, _, logged := received(t, "EXPORTER_OTLP_HEADERS=general=1 EXPORTER_OTLP_TRACES_HEADERS=authorization=Basic%20a+b==,secret,bad=secret%,b=2")
	if header.Get("Authorization") != "Basic a+b==" || header.Get("B") != "2" || header.Get("General")+header.Get("Bad") != "" {
		t.Errorf("got the header %v", header)
	}
	if strings.Count(logged, "is ignored") != 2 || strings.Contains(logged, "secret") {
		t.Errorf("got the log %q", logged)
	}
}

func TestWhatACollectorAnswers(t *testing.T) {
	for _, c := range []struct {
		status        int // of the first answer; 0 closes the connection
		header, body  string
		attempts      int64
		wantInFailure string
	}{
		{0, "", "", 2, ""},
		{503, "", "", 2, ""},
		{429, "Retry-After: 3600", "", 1, "429"},
		{429, "Retry-After: Fri, 01 Jan 2100 00:00:00 GMT", "", 1, "429"},
		{400, "", "no such tenant", 1, "no such tenant"},
		{200, "Content-Type: text/plain", "OK", 1, ""},
		{200, "Content-Type: application/json", `{"partialSuccess":{}}`, 1, ""},
		{200, "Content-Type: application/json; charset=utf-8", `{"partialSuccess":{"rejectedSpans":"3","errorMessage":"old"}}`, 1, "3 spans: old"},
		{200, "Content-Type: application/x-protobuf", "\x0a\x00", 1, ""},
		{200, "Content-Type: application/x-protobuf", "\x0a\x07\x08\x03\x12\x03old", 1, "3 spans: old"},
	} {
		var attempts atomic.Int64
		_, err := upload(t, startCollector(t, func(w http.ResponseWriter, _ *http.Request) {
			if attempts.Add(1) > 1 {
				return
			}
			if c.status == 0 {
				panic(http.ErrAbortHandler)
			}
			if name, value, given := strings.Cut(c.header, ": "); given {
				w.Header().Set(name, value)
			}
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		}), "")
		if attempts.Load() != c.attempts || (err == nil) != (c.wantInFailure == "") || err != nil && !strings.Contains(err.Error(), c.wantInFailure) {
			t.Errorf("%+v: got %v after %d attempts", c, err, attempts.Load())
		}
	}
}

func TestTheTimeoutEndsAnUpload(t *testing.T) {
	released := make(chan struct{})
	defer close(released)
	silent := startCollector(t, func(http.ResponseWriter, *http.Request) { <-released })
	logged, err := upload(t, silent, "EXPORTER_OTLP_TIMEOUT=20 EXPORTER_OTLP_TRACES_TIMEOUT=soon")
	if err == nil || !strings.Contains(err.Error(), "deadline exceeded") || !strings.Contains(logged, "OTEL_EXPORTER_OTLP_TRACES_TIMEOUT is ignored") {
		t.Errorf("got %v and the log %q", err, logged)
	}
	if timeout := readOTLPSettings(slog.New(slog.DiscardHandler)).timeout; timeout != 20*time.Millisecond {
		t.Errorf("the timeout is %s", timeout)
	}
}

func TestCertificatesForTheCollector(t *testing.T) {
	collector := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(r.TLS.PeerCertificates) == 0 {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	collector.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
	collector.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	collector.StartTLS()
	defer collector.Close()
	// One file holds the collector's certificate and key, which the client uses too.
	file := filepath.Join(t.TempDir(), "both.pem")
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: collector.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(collector.TLS.Certificates[0].PrivateKey))})...)
	if err := os.WriteFile(file, text, 0o600); err != nil {
		t.Fatal(err)
	}
	trusts := "EXPORTER_OTLP_CERTIFICATE=" + file
	for _, c := range []struct{ address, variables, wantInFailure string }{
		{collector.URL, "", "unknown authority"},
		{collector.URL, trusts, "401"},
		{collector.URL, trusts + " EXPORTER_OTLP_TRACES_CLIENT_CERTIFICATE=" + file + " EXPORTER_OTLP_TRACES_CLIENT_KEY=" + file, ""},
		{strings.Replace(collector.URL, "https", "http", 1), trusts, "not https"},
	} {
		if _, err := upload(t, c.address, c.variables); (err == nil) != (c.wantInFailure == "") || err != nil && !strings.Contains(err.Error(), c.wantInFailure) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
