package sqldraft

import (
	"slices"
	"strings"
	"unicode"
)

// split returns the words of a name in lower case, without a namespace: `App::APIKeys` gives api and keys.
func split[S ~string](name S) []string {
	text := string(name)
	text = text[strings.LastIndexAny(text, `:\`)+1:]
	var parts []string
	for part := range strings.FieldsFuncSeq(text, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		start, afterUpper := 0, false
		for at, r := range part {
			isUpper := unicode.IsUpper(r)
			if at > 0 && isUpper && (!afterUpper || startsWord(part[at:])) {
				parts, start = append(parts, strings.ToLower(part[start:at])), at
			}
			afterUpper = isUpper
		}
		parts = append(parts, strings.ToLower(part[start:]))
	}
	return parts
}

// startsWord reports whether a capital that follows another begins a word, as K does in `APIKeys` and D does not in `IDs`.
func startsWord(text string) bool {
	runes := []rune(text)
	return len(runes) > 1 && unicode.IsLower(runes[1]) && string(runes[1:]) != "s"
}

var plurals = [][2]string{
	{"people", "person"}, {"children", "child"}, {"ies", "y"}, {"ie", "y"}, {"sses", "ss"}, {"tuses", "tus"},
	{"xes", "x"}, {"ches", "ch"}, {"shes", "sh"}, {"ss", "ss"}, {"tus", "tus"}, {"s", ""},
}

func singular(word string) string {
	if word == "is" || word == "has" {
		return word
	}
	for _, plural := range plurals {
		if start, found := strings.CutSuffix(word, plural[0]); found {
			return start + plural[1]
		}
	}
	return word
}

// stem reduces a name to what its spellings share: `sharedFolders`, `shared_folder` and `App::SharedFolder` have one stem.
func stem[S ~string](name S) string { return singular(strings.Join(split(name), "")) }

// phrase is the words of a name, each in the singular.
type phrase []string

func words[S ~string](name S) phrase {
	parts := split(name)
	for i := range parts {
		parts[i] = singular(parts[i])
	}
	return parts
}

func list(text string) phrase { return words(text) }

func (p phrase) String() string { return strings.Join(p, "_") }

func (p phrase) has(word string) bool { return slices.Contains(p, word) }

func (p phrase) hasAny(others phrase) bool { return slices.ContainsFunc(p, others.has) }

func (p phrase) without(others phrase) phrase {
	return filter(p, func(word string) bool { return !others.has(word) })
}

// within reports whether each word is in one of the lists.
func (p phrase) within(lists ...phrase) bool { return len(p.without(slices.Concat(lists...))) == 0 }

// is reports whether two phrases have the same letters, wherever they are split. An empty phrase is no other.
func (p phrase) is(other phrase) bool {
	return len(p) > 0 && strings.Join(p, "") == strings.Join(other, "")
}

func (p phrase) last() string {
	if len(p) == 0 {
		return ""
	}
	return p[len(p)-1]
}

// meaning is what a name says beyond the known words, with one word for each set of synonyms.
// For documents and users, `document_shares` and `sharedWithUsers` both mean share, and `created_by` means creator.
func (p phrase) meaning(known phrase) phrase {
	var rest phrase
	for i := 0; i < len(p); i++ {
		word := cutKnown(p[i], known)
		if verb, past := strings.CutSuffix(word, "ed"); past && i+1 < len(p) && p[i+1] == "by" {
			word, i = verb+"er", i+1
		}
		if synonym, found := synonyms[word]; found {
			word = synonym
		}
		if word != "" && !known.has(word) && !fillers.has(word) {
			rest = append(rest, word)
		}
	}
	return rest
}

// cutKnown takes known words off a word that is several run together, such as Django's `teammembership`.
func cutKnown(word string, known phrase) string {
	if _, found := synonyms[word]; found {
		return word
	}
	for _, part := range known {
		for _, cut := range []func(string, string) (string, bool){strings.CutPrefix, strings.CutSuffix} {
			if rest, found := cut(word, part); found && len(part) > 2 && len(rest) > 2 {
				return cutKnown(rest, known)
			}
		}
	}
	return word
}

// roots drops the endings in which a role's spellings differ, so that `editors`, `EDIT` and `can_edit` are alike.
// It is too coarse for the names of tables: `document_views` does not hold a document's viewers.
func (p phrase) roots() phrase {
	roots := p.without(flagPrefixes)
	for i, word := range roots {
		for _, ending := range []string{"er", "or", "ed", "e"} {
			if root, found := strings.CutSuffix(word, ending); found && len(root) > 2 {
				roots[i] = root
				break
			}
		}
	}
	return roots
}

func filter[S ~[]T, T any](items S, wanted func(T) bool) S {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !wanted(item) })
}
