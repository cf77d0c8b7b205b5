package lex

import "iter"

// Name is a word, a path such as App::User, a uid such as App::User::"alice", or a string on its own.
type Name struct {
	Path   string // without any space around its `::`; empty for a string on its own
	Quoted string // the string, with its quotes; empty if there is none
	Start  int
	After  string // the token before it
}

// Names lists the names of a text.
func Names(text []byte) iter.Seq[Name] {
	return func(yield func(Name) bool) {
		var name Name
		var last []byte
		for token := range Tokens(text) {
			word, continues := token.In(text), name.Path != "" && name.Quoted == "" && string(last) == "::"
			switch {
			case token.Kind == Word && continues:
				name.Path += "::" + string(word)
			case token.Kind == String && continues:
				name.Quoted = string(word)
			case token.Kind == Word || token.Kind == String:
				if name != (Name{}) && !yield(name) {
					return
				}
				if name = (Name{Path: string(word), Start: token.Start, After: string(last)}); token.Kind == String {
					name.Path, name.Quoted = "", name.Path
				}
			}
			last = word
		}
		if name != (Name{}) {
			yield(name)
		}
	}
}
