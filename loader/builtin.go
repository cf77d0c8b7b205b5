package loader

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"time"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/loader/internal/filesource"
	"github.com/shingle-authz/shingle/loader/internal/remote"
	"github.com/shingle-authz/shingle/policy"
)

// OpenFile returns a loader over a file that holds an array of entities in Cedar's JSON. The loader reads the file again
// whenever it has changed, and fails for as long as the file is missing or cannot be parsed.
// Data that is valid Cedar but breaks the schema is logged to [slog.Default].
func OpenFile(path string, s *policy.Schema) (Store, error) { return openFile(path, s, nil) }

func openFile(path string, s *policy.Schema, log *slog.Logger) (Store, error) {
	return newStore(s, func(s *schema.Schema) (facts.Source, error) {
		return filesource.Open(path, s, cmp.Or(log, slog.Default()))
	})
}

// HTTPConfig is the configuration of a source with `kind: http`. Only URL is required.
type HTTPConfig struct {
	URL string `yaml:"url"`
	// Headers go with every call.
	Headers map[string]string `yaml:"headers"`
	// Timeout bounds a call together with its retries. The default is 5 seconds.
	Timeout time.Duration `yaml:"timeout"`
	// Retries is how many times a call is repeated after a failed connection or a 429, 502, 503 or 504. The default is 2.
	Retries *int `yaml:"retries"`
	// MaxAnswerBytes bounds one answer. The default is 32 MiB.
	MaxAnswerBytes int `yaml:"max_answer_bytes"`
	// List says that the endpoint can also list the ids of a type.
	List bool `yaml:"list"`
	// Transport replaces the default transport, for example to present a client certificate.
	Transport http.RoundTripper `yaml:"-"`
}

// OpenHTTP returns a loader that posts {"uids": [...], "needs": [...]} to an endpoint, and expects {"entities": [...]}.
// It makes no call until it is asked for something.
func OpenHTTP(config HTTPConfig, s *policy.Schema) (Store, error) {
	return newStore(s, func(*schema.Schema) (facts.Source, error) { return remote.OpenHTTP(remote.HTTPConfig(config)) })
}

// ExecConfig is the configuration of a source with `kind: exec`. Only Command is required.
type ExecConfig struct {
	// Command is the program and its arguments. No shell reads it.
	Command []string `yaml:"command"`
	// Env is added to the environment that the process inherits.
	Env map[string]string `yaml:"env"`
	// Processes is how many copies run, each answering one call at a time. The default is 1.
	Processes int `yaml:"processes"`
	// Timeout bounds a call. A process that takes longer is killed and replaced. The default is 5 seconds.
	Timeout time.Duration `yaml:"timeout"`
	// MaxAnswerBytes bounds one answer. The default is 32 MiB.
	MaxAnswerBytes int `yaml:"max_answer_bytes"`
	// List says that the process can also list the ids of a type.
	List bool `yaml:"list"`
	// Dir is where the process runs. The default is the current folder.
	Dir string `yaml:"-"`
	// Logger gets the process's standard error, and a warning for each restart. The default is [slog.Default].
	Logger *slog.Logger `yaml:"-"`
}

// OpenExec starts a process that speaks the JSON of [OpenHTTP] on its standard input and output, one message on each line.
// The process is restarted if it dies or hangs, until the Store is closed.
func OpenExec(config ExecConfig, s *policy.Schema) (Store, error) {
	return newStore(s, func(*schema.Schema) (facts.Source, error) { return remote.OpenExec(remote.ExecConfig(config)) })
}

type fileConfig struct {
	Path string `yaml:"path"`
}

func init() {
	Register("file", func(_ context.Context, config fileConfig, env Env) (SimpleEntityLoader, error) {
		if config.Path == "" {
			return nil, errors.New("`path` must name the entity file")
		}
		if !filepath.IsAbs(config.Path) {
			config.Path = filepath.Join(env.Dir, config.Path)
		}
		return openFile(config.Path, env.Schema, env.Logger)
	})
	Register("http", func(_ context.Context, config HTTPConfig, env Env) (SimpleEntityLoader, error) {
		return OpenHTTP(config, env.Schema)
	})
	Register("exec", func(_ context.Context, config ExecConfig, env Env) (SimpleEntityLoader, error) {
		config.Dir, config.Logger = env.Dir, env.Logger
		return OpenExec(config, env.Schema)
	})
}
