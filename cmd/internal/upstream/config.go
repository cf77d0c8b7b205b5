package upstream

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/net/http/httpguts"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/strictyaml"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

const (
	kindEmbedded = "embedded"
	kindAgent    = "cedar-agent"
	kindHTTP     = "http"
	kindAVP      = "avp"
)

// settings is the `authorizer` block.
type settings struct {
	Kind  string `yaml:"kind"`
	URL   string `yaml:"url"`
	Shape string `yaml:"shape"`
	CA    string `yaml:"ca"`
	Cert  string `yaml:"cert"`
	Key   string `yaml:"key"`

	Headers map[string]string `yaml:"headers"`
	Token   string            `yaml:"token"`
	Push    bool              `yaml:"push"`
	UIDs    string            `yaml:"uids"`

	PolicyStore  string        `yaml:"policy_store"`
	Region       string        `yaml:"region"`
	Poll         time.Duration `yaml:"poll"`
	MaxStaleness time.Duration `yaml:"max_staleness"`
	SingleRate   int           `yaml:"single_rate"`
	BatchRate    int           `yaml:"batch_rate"`
}

// keysByKind lists the keys that each kind takes besides `kind`.
var keysByKind = map[string][]string{
	kindEmbedded: nil,
	kindAgent:    {"url", "ca", "cert", "key", "headers", "token", "push"},
	kindHTTP:     {"url", "ca", "cert", "key", "headers", "token", "shape", "uids"},
	kindAVP:      {"url", "shape", "policy_store", "region", "poll", "max_staleness", "single_rate", "batch_rate"},
}

func readSettings(block *yaml.Node) (*settings, error) {
	s := &settings{UIDs: "object", Poll: 10 * time.Second, MaxStaleness: 5 * time.Minute, SingleRate: 200, BatchRate: 30}
	if block.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("line %d: expected a block with `kind` and that kind's settings", block.Line)
	}
	if err := strictyaml.Decode(block, s); err != nil {
		return nil, err
	}
	keys, known := keysByKind[s.Kind]
	if !known {
		return nil, fmt.Errorf("line %d: `kind` is %q, but must be one of %s%s", block.Line, s.Kind,
			strings.Join(slices.Sorted(maps.Keys(keysByKind)), ", "), suggest.Hint(s.Kind, maps.Keys(keysByKind)))
	}
	for pair := range slices.Chunk(block.Content, 2) {
		if key := pair[0]; key.Value != "kind" && key.Tag != "!!merge" && !slices.Contains(keys, key.Value) {
			return nil, fmt.Errorf("line %d: `%s` does not apply to the kind %s", key.Line, key.Value, s.Kind)
		}
	}
	if err := s.check(); err != nil {
		return nil, fmt.Errorf("line %d: %w", block.Line, err)
	}
	return s, nil
}

func (s *settings) check() error {
	switch {
	case s.Kind == kindAVP && s.PolicyStore == "":
		return errors.New("`policy_store` is missing")
	case (s.Kind == kindAgent || s.Kind == kindHTTP || s.URL != "") && !isHTTP(s.URL):
		return errors.New("`url` must be an http or https URL, such as http://127.0.0.1:8180")
	case s.Poll <= 0:
		return errors.New("`poll` must be above zero")
	case s.SingleRate <= 0 || s.BatchRate <= 0:
		return errors.New("`single_rate` and `batch_rate` must be above zero")
	case s.MaxStaleness < 2*s.Poll:
		return fmt.Errorf("`max_staleness` is %s, but must be at least twice `poll`", s.MaxStaleness)
	case s.Shape != "" && s.Shape != "minimal" && s.Shape != "conforming":
		return fmt.Errorf("`shape` is %q, but must be minimal or conforming", s.Shape)
	case s.UIDs != "object" && s.UIDs != "string":
		return fmt.Errorf("`uids` is %q, but must be object or string", s.UIDs)
	case !httpguts.ValidHeaderFieldValue(s.Token):
		return errors.New("`token` holds a line break or another character that a header cannot carry")
	}
	for name, value := range s.Headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("`headers`: %q has a name or a value that HTTP does not allow", name)
		}
	}
	return nil
}

func isHTTP(address string) bool {
	parsed, err := url.Parse(address)
	return err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") && parsed.Host != ""
}

func (s *settings) shape() engine.Shape {
	if s.Shape == "conforming" || s.Shape == "" && s.Kind == kindAVP {
		return engine.Conforming
	}
	return engine.Minimal
}

func (s *settings) tlsFiles(dir string) config.TLS {
	resolve := func(path string) string {
		if path == "" || filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(dir, path)
	}
	return config.TLS{CA: resolve(s.CA), Cert: resolve(s.Cert), Key: resolve(s.Key)}
}
