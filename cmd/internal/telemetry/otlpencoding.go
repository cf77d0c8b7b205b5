package telemetry

import (
	"cmp"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"strconv"
	"strings"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// OTLP's request and response types are in a package that imports gRPC, so this file does without them.

const (
	protobufType = "application/x-protobuf"
	jsonType     = "application/json"
)

// encode returns the body of an export request. It may change the spans.
func (s *otlpSettings) encode(spans []*tracepb.ResourceSpans) (string, error) {
	marshal := proto.Marshal
	if s.contentType == jsonType {
		marshal = protojson.MarshalOptions{UseEnumNumbers: true}.Marshal
		makeIDsPrintAsHex(spans)
	}
	body, err := marshal(&tracepb.TracesData{ResourceSpans: spans}) // OTLP gives it the same fields as ExportTraceServiceRequest.
	if err != nil || !s.gzip {
		return string(body), err
	}
	var compressed strings.Builder
	writer := gzip.NewWriter(&compressed)
	_, err = writer.Write(body)
	err = errors.Join(err, writer.Close())
	return compressed.String(), err
}

// makeIDsPrintAsHex exists because OTLP's JSON has ids in hex, while protojson prints all bytes in base64.
// An id's 16 or 32 hex digits are also valid base64, so each id is replaced by the bytes whose base64 is those digits.
func makeIDsPrintAsHex(resources []*tracepb.ResourceSpans) {
	replace := func(ids ...*[]byte) {
		for _, id := range ids {
			*id, _ = base64.StdEncoding.DecodeString(hex.EncodeToString(*id))
		}
	}
	for _, resource := range resources {
		for _, scope := range resource.ScopeSpans {
			for _, span := range scope.Spans {
				replace(&span.TraceId, &span.SpanId, &span.ParentSpanId)
				for _, link := range span.Links {
					replace(&link.TraceId, &link.SpanId)
				}
			}
		}
	}
}

// rejectedSpans returns an error if a collector's successful answer, an ExportTraceServiceResponse, reports a partial success.
func rejectedSpans(contentType string, answer []byte) error {
	var response struct {
		PartialSuccess struct {
			RejectedSpans json.Number
			ErrorMessage  string
		}
	}
	partial := &response.PartialSuccess
	switch mediaType, _, _ := mime.ParseMediaType(contentType); {
	case len(answer) == 0:
	case mediaType == jsonType:
		if err := json.Unmarshal(answer, &response); err != nil {
			return fmt.Errorf("the collector's answer cannot be read: %w", err)
		}
	case mediaType == protobufType:
		const partialSuccess, rejected, errorMessage = 1, 1, 2
		fields, _ := protowire.ConsumeBytes(protobufField(answer, partialSuccess))
		count, _ := protowire.ConsumeVarint(protobufField(fields, rejected))
		partial.RejectedSpans = json.Number(strconv.FormatUint(count, 10))
		partial.ErrorMessage, _ = protowire.ConsumeString(protobufField(fields, errorMessage))
	}
	if count := cmp.Or(partial.RejectedSpans, "0"); count != "0" || partial.ErrorMessage != "" {
		return fmt.Errorf("the collector rejected %s spans: %.300s", count, partial.ErrorMessage)
	}
	return nil
}

// protobufField returns the still encoded value of a message's field, or nil if it has none.
func protobufField(message []byte, wanted protowire.Number) []byte {
	for {
		number, _, length := protowire.ConsumeField(message)
		if length < 0 {
			return nil
		}
		if number == wanted {
			_, _, tagLength := protowire.ConsumeTag(message)
			return message[tagLength:length]
		}
		message = message[length:]
	}
}
