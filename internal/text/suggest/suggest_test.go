package suggest

import (
	"slices"
	"testing"
)

func TestHint(t *testing.T) {
	names := slices.Values([]string{"App::User", "App::Document", `App::Action::"view"`, `App::Action::"edit"`, "id", "caf\u00e9"})
	for name, want := range map[string]string{
		"User":           "; did you mean `App::User`?",
		"App::Documnet":  "; did you mean `App::Document`?",
		"app::user":      "; did you mean `App::User`?",
		`Action::"veiw"`: "; did you mean `App::Action::\"view\"`?",
		"Spaceship":      "",
		"cafe\u0301":     `; did you mean "caf\u00e9"? It looks the same, but this is "cafe\u0301"`,
		"x":              "",
	} {
		if got := Hint(name, names); got != want {
			t.Errorf("Hint(%q) = %q, want %q", name, got, want)
		}
	}
}
