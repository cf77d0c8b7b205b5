package lex

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestTokens(t *testing.T) {
	kinds := [...]string{Word: "word", String: "string", Slot: "slot", Symbol: "symbol", BlockComment: "block", OpenString: "open"}
	for text, want := range map[string]string{
		`a_1::"x\"//" == ?principal // "`: `word a_1|symbol ::|string "x\"//"|symbol ==|slot ?principal`,
		"é\u00a0/* ; */;":                 "symbol é|block /* ; */|symbol ;",
		"\"two\nlines\")":                 "string \"two\nlines\"|symbol )",
		"\"open;\nT::\"id\"":              `open "open;|word T|symbol ::|string "id"`,
		`"\`:                              `open "\`,
	} {
		var got []string
		for token := range Tokens([]byte(text)) {
			got = append(got, fmt.Sprintf("%s %s", kinds[token.Kind], token.In([]byte(text))))
		}
		if strings.Join(got, "|") != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestNames(t *testing.T) {
	got := slices.Collect(Names([]byte(`x is A :: B in A::C::"c" ["s"]`)))
	want := []Name{{"x", "", 0, ""}, {"is", "", 2, "x"}, {"A::B", "", 5, "is"}, {"in", "", 12, "B"}, {"A::C", `"c"`, 15, "in"}, {"", `"s"`, 26, "["}}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}

func FuzzTokens(f *testing.F) {
	f.Add([]byte("permit (principal == ?principal) when { \"a\\\"\n\" /* b */ }; // c"))
	f.Fuzz(func(t *testing.T, text []byte) {
		end := 0
		for token := range Tokens(text) {
			if token.Start < end || token.End <= token.Start || token.End > len(text) {
				t.Fatalf("%+v follows %d in %d bytes", token, end, len(text))
			}
			end = token.End
		}
	})
}
