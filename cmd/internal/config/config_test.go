package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/spf13/pflag"
)

func load(t *testing.T, groups Group, file string, args ...string) (*Config, error) {
	t.Helper()
	name := filepath.Join(t.TempDir(), "shingle.yaml")
	if err := os.WriteFile(name, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	binding := Bind(flags, groups)
	if err := flags.Parse(append(args, "--config", name)); err != nil {
		t.Fatal(err)
	}
	return binding.Load()
}

func mustLoad(t *testing.T, groups Group, file string, args ...string) *Config {
	t.Helper()
	c, err := load(t, groups, file, args...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Setenv("SHINGLE_NAMESPACE", "variable")
	t.Setenv("SHINGLE_CACHE_TTL", "2s")
	t.Setenv("SHINGLE_REDIS", "")
	c := mustLoad(t, All, "namespace: ${UNSET_BUT_OVERRIDDEN}\ncache_ttl: 3s\nredis: redis://file\nmax-body: 2KiB\nwatch: false", "--namespace", "flag")
	if c.Namespace != "flag" || c.CacheTTL != 2*time.Second || c.Redis != "redis://file" || c.MaxBody != 2048 || c.Watch || c.Listen != "127.0.0.1:8480" {
		t.Errorf("got %+v", c)
	}
}

func TestPathsInTheFileAreRelativeToIt(t *testing.T) {
	c := mustLoad(t, All, "schema: a/s.cedarschema\ndecision_log: '-'", "--policies", "p.cedar")
	if c.Schema != filepath.Join(c.Dir, "a", "s.cedarschema") || c.Policies != "p.cedar" || c.DecisionLog != "-" || !filepath.IsAbs(c.Dir) {
		t.Errorf("got %+v", c)
	}
}

func TestVariablesCannotChangeTheStructure(t *testing.T) {
	t.Setenv("DSN", "a: b # ${c}\nd: e")
	t.Setenv("SIZE", "7")
	t.Setenv("WORD", "null")
	c := mustLoad(t, All, "x-word: &w ${WORD}\nsources:\n  dsn: ${DSN}\n  size: ${SIZE}\n  word: *w\n  rest: $1 $${A} ${UNSET:-b}")
	type block struct {
		DSN, Word, Rest string
		Size            int
	}
	var got block
	if err := c.Sources.Decode(&got); err != nil {
		t.Fatal(err)
	}
	if want := (block{"a: b # ${c}\nd: e", "null", "$1 ${A} b", 7}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestUnusedPartsNeedNoVariables(t *testing.T) {
	const file = "schema: s\nsources:\n  dsn: ${UNSET}"
	mustLoad(t, Bundle|Events, file)
	if c := mustLoad(t, All, file, "--entities", "e.json"); c.Sources != nil || c.Entities != "e.json" {
		t.Errorf("--entities should replace the file's sources: %+v", c)
	}
}

func TestAShutdownDelayOfZeroDiffersFromNone(t *testing.T) {
	if zero, none := mustLoad(t, All, "shutdown_delay: 0").ShutdownDelay, mustLoad(t, All, "").ShutdownDelay; zero == nil || *zero != 0 || none != nil {
		t.Errorf("got %v and %v", zero, none)
	}
}

func TestTokens(t *testing.T) {
	t.Setenv("SHINGLE_ADMIN_TOKEN", "\ufeffc, d\r\n")
	c := mustLoad(t, All, "token: [a, b]", "--admin-client", "e", "--admin-client", "f")
	if got := slices.Concat(c.Tokens, c.AdminTokens, c.AdminClients); strings.Join(got, "") != "abcdef" {
		t.Errorf("got %q", got)
	}
	t.Setenv("SHINGLE_TOKEN", "")
	if _, err := load(t, All, ""); err == nil {
		t.Error("an empty token was taken for no token")
	}
}

func TestMistakesNameThePlaceAndTheCause(t *testing.T) {
	for file, want := range map[string]string{
		"schema: s\npolices: p":              "line 2: unknown key \"polices\"; did you mean `policies`?",
		"listen: a\nlisten: b":               "line 2: `listen` is given twice",
		"\ncache_ttl: 60":                    `line 2: cache_ttl: "60" is not a time`,
		"shutdown_delay: -1s":                "neither 0 nor a time",
		"cache_size: lots":                   "is not a size",
		"max_batch: -1":                      "above zero",
		"watch: perhaps":                     "neither true nor false",
		"validate_entities: off":             "not one of strict, warn",
		"schema: [a]":                        "expected a single value",
		"entities:":                          "line 1: entities: it names no source",
		"loader_url: ${UNSET:-}":             "it names no source",
		"sources:":                           "sources: it names no source",
		"token:":                             "token: a value is empty",
		"redis: ${UNSET}":                    "redis: the environment variable UNSET is not set",
		"redis: ${UNSET":                     "does not start a variable",
		"sources:\n  a:\n    dsn: ${UNSET}":  "line 3: the environment variable UNSET is not set",
		"sources: &a {b: *a}":                "aliases expand",
		"entities: e\nsources: {a: {}}":      "give only one",
		"- a":                                "line 1: expected settings",
		"schema: s\n---\npolicies: p":        "a second YAML document",
		"schema: s\n\tpolicies: p":           "line 2: the indentation has a tab",
		"sources:\n\u00a0 a: b":              "line 2: the indentation has a no-break space",
		"schema: caf\xe9.cedarschema\n# end": "UTF-8",
	} {
		if _, err := load(t, All, file); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "shingle.yaml") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const text = "\ufeff\r\nnamespace: café\r\n\r\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, file := range []string{text, string(wide)} {
		if c := mustLoad(t, All, file); c.Namespace != "café" {
			t.Errorf("%q gives %q", file, c.Namespace)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add("schema: ${A:-b}\ntoken: [a]\nsources: &a {b: [*a]}")
	f.Fuzz(func(t *testing.T, file string) {
		if c, err := load(t, All, file); (c == nil) == (err == nil) {
			t.Errorf("got %v and %v", c, err)
		}
	})
}
