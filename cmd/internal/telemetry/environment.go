package telemetry

import (
	"cmp"
	"errors"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/resource"
)

// This file reads the OTEL_* variables that the SDK leaves to its user. A platform may set them for every program that it runs,
// so a bad one is logged and never stops the gateway.

const (
	tracesPath       = "/v1/traces"
	defaultCollector = "http://localhost:4318"
)

func variable(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// tracesURL returns where spans go, or "" if tracing is off. Only a bad setting is an error.
func tracesURL(setting string, log *slog.Logger) (string, error) {
	address := httpURL(setting)
	if setting != "" && address == nil {
		return "", errors.New("`otlp_endpoint` must be a URL such as " + defaultCollector)
	}
	if sdkDisabled(log) {
		return "", nil
	}
	switch otlp, none := chosenExporters(log); {
	case none:
		return "", nil
	case address == nil:
		return tracesURLFromVariables(otlp, log), nil
	case address.Path == "" || address.Path == "/":
		address.Path = tracesPath
	}
	return address.String(), nil
}

func httpURL(text string) *url.URL {
	address, err := url.Parse(text)
	if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		return nil
	}
	return address
}

func sdkDisabled(log *slog.Logger) bool {
	value := strings.ToLower(variable("OTEL_SDK_DISABLED"))
	if value != "" && value != "true" && value != "false" {
		log.Warn("OTEL_SDK_DISABLED is neither true nor false, and is ignored", "value", value)
	}
	return value == "true"
}

// chosenExporters reads OTEL_TRACES_EXPORTER, which is a list.
func chosenExporters(log *slog.Logger) (otlp, none bool) {
	for name := range strings.SplitSeq(strings.ToLower(variable("OTEL_TRACES_EXPORTER")), ",") {
		switch name = strings.TrimSpace(name); name {
		case "":
		case "otlp":
			otlp = true
		case "none":
			none = true
		default:
			log.Warn("OTEL_TRACES_EXPORTER names an exporter other than otlp, which is ignored", "exporter", name)
		}
	}
	return otlp, none
}

func tracesURLFromVariables(otlpChosen bool, log *slog.Logger) string {
	name, text := exporterVariable("ENDPOINT")
	if text == "" && !otlpChosen {
		return ""
	}
	if name, protocol := exporterVariable("PROTOCOL"); !slices.Contains([]string{"", "http/protobuf", "http/json"}, strings.ToLower(protocol)) {
		log.Warn("tracing is off: "+name+" must be http/protobuf or http/json", "protocol", protocol)
		return ""
	}
	address := httpURL(cmp.Or(text, defaultCollector))
	if address == nil {
		log.Warn("tracing is off: " + name + " must be a URL such as " + defaultCollector)
		return ""
	}
	if name == "OTEL_EXPORTER_OTLP_ENDPOINT" { // It is a base URL for all signals.
		address = address.JoinPath(tracesPath)
	}
	return address.String()
}

// exporterVariable prefers the variable for traces to the one for all signals.
func exporterVariable(suffix string) (name, value string) {
	if name = "OTEL_EXPORTER_OTLP_TRACES_" + suffix; variable(name) == "" {
		name = "OTEL_EXPORTER_OTLP_" + suffix
	}
	return name, variable(name)
}

// serviceResource describes this process. As OpenTelemetry's specification asks, one bad attribute discards them all.
func serviceResource(log *slog.Logger) *resource.Resource {
	const serviceName = attribute.Key("service.name")
	var attributes []attribute.KeyValue
	for pair := range strings.SplitSeq(variable("OTEL_RESOURCE_ATTRIBUTES"), ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		key, escaped, found := strings.Cut(pair, "=")
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if key = strings.TrimSpace(key); !found || key == "" || err != nil {
			log.Warn("OTEL_RESOURCE_ATTRIBUTES is discarded: each item must be key=value, with the value percent-encoded", "item", len(attributes)+1)
			attributes = nil
			break
		}
		attributes = append(attributes, attribute.String(key, value))
	}
	if name := variable("OTEL_SERVICE_NAME"); name != "" {
		attributes = append(attributes, serviceName.String(name))
	}
	// Of attributes with one key, the last wins.
	return resource.NewSchemaless(append([]attribute.KeyValue{serviceName.String("shingle")}, attributes...)...)
}
