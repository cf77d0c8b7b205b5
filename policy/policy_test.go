package policy_test

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/shingle-authz/shingle/policy"
)

const links = `[
  {"template_id": "shared", "link_id": "zoë", "args": {"?principal": "User::\"zoë\"", "?resource": "Document::\"résumé\""}}
]`

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean, err := policy.Parse([]byte(schema), []byte(policies), []byte(links))
	if err != nil {
		t.Fatal(err)
	}
	for name, save := range map[string]func(string) string{
		"byte-order mark": func(text string) string { return "\uFEFF" + text },
		"CRLF":            func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		"blank lines":     func(text string) string { return "\n \n" + text + "\n\t\n" },
		"UTF-16LE":        func(text string) string { return inUTF16(binary.LittleEndian, text) },
		"UTF-16BE":        func(text string) string { return inUTF16(binary.BigEndian, text) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			for path, text := range map[string]string{"s": schema, "p": policies, "l": links} {
				if err := os.WriteFile(path, []byte(save(text)), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if loaded, err := policy.Load("s", "p", "l"); err != nil || loaded.Version() != clean.Version() {
				t.Errorf("not the clean files' bundle: %v", err)
			}
		})
	}
}

func TestErrorsCanBeTakenApart(t *testing.T) {
	bundle, err := policy.Parse([]byte(schema), []byte(policies), nil)
	if err != nil {
		t.Fatal(err)
	}
	_, linkErr := bundle.Link(policy.Link{TemplateID: "shard", ID: "l"})
	_, schemaErr := policy.ParseSchema("app", []byte("entity A;\nentity B in [Folder];"))
	_, parseErr := policy.Parse([]byte(schema), []byte(policies), []byte(strings.ReplaceAll(links, "ë", "\xeb")))
	for want, err := range map[policy.Problem]error{
		{Policy: "l", Cause: "there is no template \"shard\"; did you mean `shared`?"}:    linkErr,
		{File: "app", Line: 2, Cause: "`Folder` is not a declared entity type"}:           schemaErr,
		{File: "links", Line: 2, Cause: "byte 0xEB is not UTF-8; save the file as UTF-8"}: parseErr,
	} {
		if got, is := errors.AsType[*policy.Error](err); !is || !slices.Equal(got.Problems, []policy.Problem{want}) {
			t.Errorf("got %v, want %+v", err, want)
		}
	}
	if _, err := policy.Load("absent", "absent", ""); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}
