package released_test

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z]+) {2,}[A-Z]`)
	flagLine    = regexp.MustCompile(`(?m)^  (-\w, |    )(--[\w-]+)( \S+)? {2,}.*?( \(default [^)]*\))?$`)
)

// listFlags gives a line for each flag of a command and of those beneath it, such as "list --limit VALUE (default 100)".
func listFlags(t *testing.T, p program, command ...string) []string {
	help := p.output(t, append(command, "--help")...)
	var lines []string
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		for name := range strings.FieldsSeq(strings.TrimSuffix(match[1], ", ") + " " + match[2]) {
			words := append(slices.Clone(command), name)
			if match[3] != "" {
				words = append(words, "VALUE")
			}
			lines = append(lines, strings.Join(words, " ")+match[4])
		}
	}
	for _, match := range commandLine.FindAllStringSubmatch(help, -1) {
		if match[1] != "help" {
			lines = append(lines, listFlags(t, p, append(slices.Clone(command), match[1])...)...)
		}
	}
	return lines
}

func TestFlagsKeepTheirNamesAndDefaults(t *testing.T) {
	eachRelease(t, func(t *testing.T, p program, r release) {
		r.write(t, "flags.txt", []byte(strings.Join(listFlags(t, p), "\n")+"\n"))
	}, func(t *testing.T, r release) {
		flags := listFlags(t, today)
		for line := range strings.Lines(string(r.read("flags.txt"))) {
			if line = strings.TrimSpace(line); !slices.Contains(flags, line) {
				t.Errorf("gone or changed: %s", line)
			}
			// `manifest` takes the input flags of `check`, though its help leaves some out.
			if name, found := strings.CutPrefix(line, "check --"); found && strings.Contains(name, " VALUE") && !strings.Contains(name, "format ") {
				program(today).output(t, "manifest", "--help", "--"+strings.Fields(name)[0], "1")
			}
		}
	})
}

// blockKeys lists the released keys beneath the top level. Each takes the place of %s in a configuration.
var blockKeys = map[string]string{
	"sources: {s: {kind: file, %s}}":                                         "path types",
	"sources: {s: {kind: http, %s}}":                                         "url headers timeout retries max_answer_bytes list",
	"sources: {s: {kind: exec, %s}}":                                         "command env processes timeout max_answer_bytes list",
	"sources: {s: {kind: postgres, %s}}":                                     "dsn entities max_connections statement_timeout pooler",
	"sources: {s: {kind: mysql, %s}}":                                        "dsn",
	"sources: {s: {kind: mariadb, %s}}":                                      "dsn",
	"sources: {s: {kind: sqlite, entities: {Doc: {%s}}}}":                    "table id where since until attrs tags parents",
	"sources: {s: {kind: sqlite, entities: {Doc: {attrs: {owner: {%s}}}}}}":  "column expr table join from value where since until fields none",
	"sources: {s: {kind: sqlite, entities: {User: {tags: {%s}}}}}":           "column expr table join from value where since until key member none",
	"sources: {s: {kind: sqlite, entities: {User: {parents: [{%s}]}}}}":      "type column expr table join from value where since until",
	"sources: {s: {kind: sqlite, entities: {User: {tags: {join: [{%s}]}}}}}": "table as match where since until",
	"sources: {s: {kind: sqlite, entities: {User: {id: {%s}}}}}":             "expr",
	"identity: [{%s}]":                    "issuer audience audience_claim ca principal groups attrs require",
	"identity: [{groups: {%s}}]":          "type claim prefix",
	"routes: [{%s}]":                      "method path action resource",
	"routes: [{resource: {%s}}]":          "type id",
	"authorizer: {kind: cedar-agent, %s}": "url ca cert key headers token push",
	"authorizer: {kind: http, %s}":        "url ca cert key headers token shape uids",
	"authorizer: {kind: avp, %s}":         "url shape policy_store region poll max_staleness single_rate batch_rate",
}

func TestConfigurationKeysAreStillKnown(t *testing.T) {
	testenv.StaticAWSCredentials(t)
	eachRelease(t, nil, func(t *testing.T, r release) {
		places := maps.Clone(blockKeys)
		// The keys at the top level are the flags of `serve`.
		for _, match := range regexp.MustCompile(`(?m)^serve --(\S+)`).FindAllStringSubmatch(string(r.read("flags.txt")), -1) {
			if !slices.Contains([]string{"config", "help", "error-format"}, match[1]) {
				places["%s"] += " " + strings.ReplaceAll(match[1], "-", "_")
			}
		}
		// A key has no value here, so nothing is opened.
		isRefused := func(place, key string) bool {
			noError(t, os.WriteFile("shingle.yaml", fmt.Appendf(nil, place, key+": null"), 0o600))
			command := []string{"authorize", "--request-json", "{}"}
			if strings.HasPrefix(place, "identity") { // `authorize` does not read this block.
				command = []string{"check"}
			}
			var printed strings.Builder
			err := today(t.Context(), &printed, append(command, "--schema", "schema.cedarschema", "--policies", "policies.cedar")...)
			return strings.Contains(fmt.Sprint(err, printed.String()), fmt.Sprintf("unknown key %q", key)) || strings.Contains(fmt.Sprint(err), "does not apply")
		}
		for place, keys := range places {
			if !isRefused(place, "no_such_key") {
				t.Errorf("an unknown key would not show in %s", place)
			}
			for key := range strings.FieldsSeq(keys) {
				if isRefused(place, key) {
					t.Errorf("gone: "+place, key)
				}
			}
		}
	})
}

// route is how a gateway answers a request that asks for nothing.
type route struct {
	Method, Path string
	Status       int
}

func (r route) status(t *testing.T, g gateway) int {
	status, _ := g.call(t, r.Method, r.Path, map[string]string{http.MethodPost: "{}"}[r.Method])
	return status
}

func TestRoutesStillAnswer(t *testing.T) {
	eachRelease(t, func(t *testing.T, p program, r release) {
		makeSQLite(t, "tables.sql")
		g := p.serve(t)
		paths := ask[struct {
			Paths map[string]map[string]struct{}
		}](t, g, "/openapi.json", "").Paths
		var routes []route
		for _, path := range slices.Sorted(maps.Keys(paths)) {
			for _, method := range slices.Sorted(maps.Keys(paths[path])) {
				found := route{Method: strings.ToUpper(method), Path: path}
				found.Status = found.status(t, g)
				routes = append(routes, found)
			}
		}
		writeLines(t, r, "routes.jsonl", routes)
	}, func(t *testing.T, r release) {
		makeSQLite(t, "tables.sql")
		g := program(today).serve(t)
		for _, want := range readLines[route](t, r, "routes.jsonl") {
			if got := want.status(t, g); got != want.Status {
				t.Errorf("%s %s answers %d, and answered %d", want.Method, want.Path, got, want.Status)
			}
		}
	})
}
