package cmd_test

import (
	"bytes"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/internal/testenv"
)

var (
	tutorialBlock = regexp.MustCompile("(?s)(?:Save this as `([^`]+)`:\n\n)?```(\\w+)\n(.*?)```")
	tutorialWord  = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
)

// TestTheTutorial does what each block of the page says, and compares what the commands print.
func TestTheTutorial(t *testing.T) {
	page, err := os.ReadFile("../docs/tutorial.md")
	if err != nil {
		t.Fatal(err)
	}
	db := testenv.StartDatabaseServer(t, "postgres").NewDatabase(t)
	t.Setenv("DATABASE_URL", strings.Replace(db.DSN, "@", ":secret@", 1))
	t.Chdir(t.TempDir())
	commands := 0
	for _, block := range tutorialBlock.FindAllStringSubmatch(string(page), -1) {
		switch file, language, text := block[1], block[2], block[3]; {
		case file != "":
			if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		case language == "sql":
			db.Exec(t, text)
		default:
			for step := range strings.SplitSeq(strings.TrimPrefix(text, "$ "), "\n$ ") {
				line, want, _ := strings.Cut(step, "\n")
				if got := runTutorialLine(t, line); strings.TrimSpace(got) != strings.TrimSpace(want) {
					t.Errorf("%s\nprinted:\n%s\nbut the page has:\n%s", line, got, want)
				}
				commands++
			}
		}
	}
	if commands == 0 {
		t.Error("the page has no commands")
	}
}

func runTutorialLine(t *testing.T, line string) string {
	t.Helper()
	words := tutorialWord.FindAllString(line, -1)
	for i, word := range words {
		switch word[0] {
		case '\'':
			words[i] = word[1 : len(word)-1]
		case '"':
			words[i] = os.ExpandEnv(word[1 : len(word)-1])
		}
	}
	if words[0] == "cat" {
		text, err := os.ReadFile(words[1])
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	var out bytes.Buffer
	if err := cmd.Run(t.Context(), words[1:], nil, &out, &out); err != nil && !errors.Is(err, cmd.ErrDenied) {
		t.Fatalf("%s: %v\n%s", line, err, &out)
	}
	return out.String()
}
