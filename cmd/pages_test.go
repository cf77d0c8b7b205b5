package cmd

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

var (
	markdownCode    = regexp.MustCompile("(?s)```.*?```")
	markdownLink    = regexp.MustCompile(`\]\(([^)\s:]+)\)`) // With a colon it leaves the repository.
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor     = regexp.MustCompile(`[^\pL\pN _-]`)
)

// readPages returns every Markdown file without its code blocks, by its path in the repository.
func readPages(t *testing.T) map[string]string {
	repository, pages := os.DirFS(".."), map[string]string{}
	noError(t, fs.WalkDir(repository, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "node_modules" || entry.Name() == ".venv" || entry.Name() == ".git"):
			return fs.SkipDir
		case path.Ext(name) != ".md":
			return nil
		}
		text, err := fs.ReadFile(repository, name)
		pages[name] = markdownCode.ReplaceAllString(string(text), "")
		return err
	}))
	return pages
}

func hasHeading(page, anchor string) bool {
	return slices.ContainsFunc(markdownHeading.FindAllStringSubmatch(page, -1), func(heading []string) bool {
		return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-") == anchor
	})
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	pages := readPages(t)
	for name, page := range pages {
		for _, link := range markdownLink.FindAllStringSubmatch(page, -1) {
			file, anchor, _ := strings.Cut(link[1], "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			if _, err := os.Stat("../" + target); err != nil || anchor != "" && !hasHeading(pages[target], anchor) {
				t.Errorf("%s links to %s, which is not there", name, link[1])
			}
		}
		if path.Dir(name) == "docs" && !strings.Contains(pages["README.md"], "("+name+")") {
			t.Errorf("README.md does not link to %s", name)
		}
	}
}

func TestEveryCommandIsInTheManualAndHasAnExample(t *testing.T) {
	page := readPages(t)["docs/cli.md"]
	var check func(*cobra.Command)
	check = func(c *cobra.Command) {
		if c.Short == "" || c.Example == "" {
			t.Errorf("%s lacks a summary or an example", c.CommandPath())
		}
		if c.Parent() == c.Root() && !strings.Contains(page, "`"+c.Name()+"`") {
			t.Errorf("docs/cli.md does not name %s", c.CommandPath())
		}
		for _, sub := range c.Commands() {
			check(sub)
		}
	}
	check(newRootCommand())
}
