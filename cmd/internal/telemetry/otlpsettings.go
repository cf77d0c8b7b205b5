package telemetry

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/shingle-authz/shingle/internal/text/pemfile"
)

// otlpSettings holds the OTEL_EXPORTER_OTLP_* variables that say how spans are sent.
type otlpSettings struct {
	contentType string
	gzip        bool
	timeout     time.Duration // 0 for none
	headers     map[string]string
	tls         *tls.Config // nil unless a certificate is given
}

// readOTLPSettings reads the variables for all signals, and then those for traces, which override them. A bad one is logged and ignored.
func readOTLPSettings(log *slog.Logger) otlpSettings {
	s := otlpSettings{contentType: protobufType, timeout: 10 * time.Second}
	var secure tls.Config
	for _, prefix := range []string{"OTEL_EXPORTER_OTLP_", "OTEL_EXPORTER_OTLP_TRACES_"} {
		read := func(suffix string, set func(value string) error) {
			if value := variable(prefix + suffix); value != "" {
				if err := set(value); err != nil {
					log.Warn(prefix+suffix+" is ignored", "error", err)
				}
			}
		}
		read("PROTOCOL", s.setProtocol)
		read("COMPRESSION", s.setCompression)
		read("TIMEOUT", s.setTimeout)
		read("HEADERS", func(list string) error {
			s.headers = parseHeaders(list, func(item int) {
				log.Warn("cannot parse headers: an item of "+prefix+"HEADERS is not name=value, and is ignored", "item", item)
			})
			return nil
		})
		read("CERTIFICATE", func(path string) error {
			authorities, err := pemfile.Authorities(path)
			if err == nil {
				secure.RootCAs, s.tls = authorities, &secure
			}
			return err
		})
		read("CLIENT_CERTIFICATE", func(path string) error {
			key := variable(prefix + "CLIENT_KEY")
			if key == "" {
				return errors.New(prefix + "CLIENT_KEY is not set")
			}
			pair, err := pemfile.KeyPair(path, key)
			if err == nil {
				secure.Certificates, s.tls = []tls.Certificate{pair}, &secure
			}
			return err
		})
	}
	return s
}

// setProtocol takes any other protocol for protobuf, since `otlp_endpoint` turns tracing on even where the variable says grpc.
func (s *otlpSettings) setProtocol(protocol string) error {
	if s.contentType = protobufType; protocol == "http/json" {
		s.contentType = jsonType
	}
	return nil
}

func (s *otlpSettings) setCompression(name string) error {
	if name = strings.ToLower(name); name != "gzip" && name != "none" {
		return errors.New("it must be gzip or none")
	}
	s.gzip = name == "gzip"
	return nil
}

func (s *otlpSettings) setTimeout(text string) error {
	milliseconds, err := strconv.ParseInt(text, 10, 44) // More bits would overflow a Duration.
	if err != nil || milliseconds < 0 {
		return errors.New("it must be a number of milliseconds")
	}
	s.timeout = time.Duration(milliseconds) * time.Millisecond
	return nil
}

// parseHeaders reads a list such as "a=1,b=two%20words". It reports a bad item only by its position, since it may hold a secret.
func parseHeaders(list string, reportBad func(item int)) map[string]string {
	headers := map[string]string{}
	for i, item := range strings.Split(list, ",") {
		name, escaped, found := strings.Cut(item, "=")
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if name = strings.TrimSpace(name); found && err == nil && httpguts.ValidHeaderFieldName(name) {
			headers[name] = value
		} else {
			reportBad(i + 1)
		}
	}
	return headers
}
