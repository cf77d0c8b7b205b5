package loader_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
	"github.com/shingle-authz/shingle/policy"
)

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "entities.json")
	rewrite(t, path, content)
	return path
}

func rewrite(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func anaWith(attrs string) string {
	return `{"uid": {"type": "User", "id": "ana"}, "parents": [], "attrs": {` + attrs + `}}`
}

func TestFileEncodings(t *testing.T) {
	windows := strings.ReplaceAll(entitiesText, "\n", "\r\n")
	for name, content := range map[string]string{
		"mark":      "\uFEFF" + entitiesText,
		"CRLF":      windows,
		"UTF-16 LE": must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
		"UTF-16 BE": must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(entitiesText)),
	} {
		if err := loadertest.Check(t.Context(), closing(t)(loader.OpenFile(writeFile(t, content), testSchema)), allOf(testData)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestABadFileIsRefusedWithThePlace(t *testing.T) {
	for content, says := range map[string]string{
		"[\n\n" + anaWith(`"addr": "10.0.0.256"`) + "]":                       "entities.json:3: entity User::\"ana\", attribute `addr`",
		"[" + anaWith(`"level": 9223372036854775808`) + "]":                   "entities.json:1: entity User::\"ana\", attribute `level`",
		"[" + anaWith(`"profile": {"dept": null}`) + "]":                      "attribute `profile.dept`: null",
		"[" + anaWith(`"level": 1`) + ",\n" + anaWith(`"level": 2`) + "]":     `entities.json:2: entity User::"ana": it is listed twice`,
		`[{"uid": {"type": "User", "id": "ana"}, "attrs": {}, "parent": []}]`: "did you mean `parents`",
		"[\n{\"attrs\": {}}]": `entities.json:2: "uid"`,
		"[\n\n{":              "entities.json: line 3",
		"{}":                  "entities.json: expected an array",
		"":                    "entities.json: expected JSON, got nothing",
	} {
		_, err := loader.OpenFile(writeFile(t, content), testSchema)
		wantError(t, err, says)
	}
}

func TestEqualDuplicatesPass(t *testing.T) {
	implicit, explicit := anaWith(`"level": 1, "addr": "::1"`), anaWith(`"addr": {"__extn": {"fn": "ip", "arg": "::1"}}, "level": 1`)
	file := closing(t)(loader.OpenFile(writeFile(t, "["+implicit+","+explicit+"]"), testSchema))
	wantAllow(t, engineWhen(file, "principal.level == 1"), true)
}

func TestAMismatchInAFileFailsOnlyTheRequestsThatReadIt(t *testing.T) {
	group := `{"uid": {"type": "Group", "id": "g"}, "attrs": {}, "parents": []},` + "\n"
	file := closing(t)(loader.OpenFile(writeFile(t, "["+group+group+anaWith(`"level": "high"`)+"]"), testSchema))
	wantAllow(t, engineWhen(file, "!(principal has addr)"), true)
	_, err := engineWhen(file, "principal.level > 1").Authorize(t.Context(), viewIt)
	wantError(t, err, `User::"ana"`, "`level`", "expected Long", "entities.json:3")
}

func TestAFileIsFollowed(t *testing.T) {
	level := func(n string) string { return "[" + anaWith(`"level": `+n) + "]" }
	path := writeFile(t, level("1"))
	e := engineWhen(closing(t)(loader.OpenFile(path, testSchema)), "principal.level == 2")
	written := must(os.Stat(path)).ModTime()
	for range 20 {
		for n, allow := range map[string]bool{"1": false, "2": true} {
			rewrite(t, path, level(n)) // Of the same size, and often within one tick of the file system's clock.
			wantAllow(t, e, allow)
		}
	}
	for _, spoil := range []func() error{
		func() error { return os.WriteFile(path, []byte("[{"), 0o600) },
		func() error { return os.Truncate(path, 0) },
		func() error { return os.Remove(path) },
	} {
		if err := spoil(); err != nil {
			t.Fatal(err)
		}
		for range 2 {
			_, err := e.Authorize(t.Context(), viewIt)
			wantError(t, err, "entities.json")
		}
		replacement := writeFile(t, level("2"))
		if err := errors.Join(os.Chtimes(replacement, written, written), os.Rename(replacement, path)); err != nil {
			t.Fatal(err)
		}
		wantAllow(t, e, true)
	}
}

func TestAFileIsReadAgainWithANewSchema(t *testing.T) {
	file := closing(t)(loader.OpenFile(writeFile(t, entitiesText), testSchema))
	asAddress := engineWhen(file, `principal has addr && principal.addr == ip("10.0.0.1")`)
	asText := must(engine.New(must(policy.Parse([]byte(strings.Replace(schemaText, "ipaddr", "String", 1)),
		[]byte(`permit (principal, action, resource) when { principal has addr && principal.addr == "10.0.0.1" };`), nil)), file, engine.Options{}))
	for range 2 {
		wantAllow(t, asAddress, true)
		wantAllow(t, asText, true)
	}
}
