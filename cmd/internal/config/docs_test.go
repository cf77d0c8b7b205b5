package config

import (
	"os"
	"strings"
	"testing"
)

func TestEverySettingIsDocumentedWithItsDefault(t *testing.T) {
	page, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range new(Config).settings() {
		row := "| `" + s.key + "` |"
		if s.defaultText != "" {
			row += " `" + s.defaultText + "` |"
		}
		if !strings.Contains(string(page), row) {
			t.Errorf("docs/configuration.md has no row that starts %s", row)
		}
	}
}
