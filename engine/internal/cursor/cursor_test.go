package cursor

import (
	"testing"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"
)

func FuzzCursor(f *testing.F) {
	for _, seed := range []string{"", "7", "o'é", "AQ", Format("x", "list")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if last, err := Parse(text, "list"); err == nil && last != nil && !utf8.ValidString(string(*last)) {
			t.Errorf("%q gives an id that is not UTF-8", text)
		}
		written := Format(types.String(text), "list")
		if last, err := Parse(written, "list"); utf8.ValidString(text) && (err != nil || string(*last) != text) {
			t.Errorf("%q comes back as %v, %v", text, last, err)
		}
		if _, err := Parse(written, "another list"); err == nil {
			t.Error("another list took the cursor")
		}
	})
}
