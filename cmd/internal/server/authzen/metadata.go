package authzen

import (
	"net/url"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/wire"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// The paths of the endpoints.
const (
	EvaluationPath     = "/access/v1/evaluation"
	EvaluationsPath    = "/access/v1/evaluations"
	SubjectSearchPath  = "/access/v1/search/subject"
	ResourceSearchPath = "/access/v1/search/resource"
	ActionSearchPath   = "/access/v1/search/action"
	MetadataPath       = "/.well-known/authzen-configuration"
)

// CheckMetadataPath accepts MetadataPath, alone or followed by the path of the gateway's URL, which is where AuthZEN has clients look.
func CheckMetadataPath(requested, publicURL string) error {
	suffix := strings.TrimRight(strings.TrimPrefix(requested, MetadataPath), "/")
	if public, err := url.Parse(publicURL); suffix == "" || err == nil && suffix == public.Path {
		return nil
	}
	return wire.Fail(wire.NotFound, "there is no decision point at the path %.100q; if a proxy serves the gateway there, set `public_url` to its URL", suffix)
}

// AppendMetadata appends the metadata of a gateway that clients reach at the URL, which has no final slash.
func AppendMetadata(dst []byte, url string) []byte {
	entries := [][2]string{
		{"policy_decision_point", ""},
		{"access_evaluation_endpoint", EvaluationPath},
		{"access_evaluations_endpoint", EvaluationsPath},
		{"search_subject_endpoint", SubjectSearchPath},
		{"search_resource_endpoint", ResourceSearchPath},
		{"search_action_endpoint", ActionSearchPath},
	}
	return append(jsontree.AppendList(append(dst, '{'), entries, func(dst []byte, entry [2]string) []byte {
		return jsontree.AppendString(append(jsontree.AppendString(dst, entry[0]), ':'), url+entry[1])
	}), '}')
}
