package sqldraft

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// stem reduces a name to what its spellings share: `sharedFolders`, `shared_folder` and `App::SharedFolder` have one stem.
func stem[S ~string](name S) string {
	text := string(name)
	text = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text[strings.LastIndex(text, ":")+1:])
	for _, plural := range [][2]string{{"people", "person"}, {"ies", "y"}, {"sses", "ss"}, {"xes", "x"}, {"ches", "ch"}, {"ss", "ss"}, {"s", ""}} {
		if root, found := strings.CutSuffix(text, plural[0]); found {
			return root + plural[1]
		}
	}
	return text
}

var plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.]*$`)

// yamlText writes text so that YAML, and the expansion of ${VAR}, give it back unchanged. It is one line, so it suits a comment too.
func yamlText[S ~string](text S) string {
	if plainName.MatchString(string(text)) && !slices.Contains([]string{"null", "true", "false"}, strings.ToLower(string(text))) {
		return string(text)
	}
	return string(jsontree.AppendString(nil, strings.ReplaceAll(string(text), "${", "$${")))
}

func filter[T any](items []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !wanted(item) })
}
