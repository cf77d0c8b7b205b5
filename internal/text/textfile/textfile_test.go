package textfile

import (
	"strings"
	"testing"
)

func TestDecodeGivesTheCleanText(t *testing.T) {
	const want = "aé\nb"
	for name, data := range map[string]string{
		"clean":             want,
		"mark":              "\uFEFF" + want,
		"two marks":         "\uFEFF\uFEFF" + want,
		"CRLF":              "aé\r\nb",
		"CR":                "aé\rb",
		"UTF-16LE":          "\xFF\xFEa\x00\xE9\x00\r\x00\n\x00b\x00",
		"UTF-16BE":          "\xFE\xFF\x00a\x00\xE9\x00\n\x00b",
		"UTF-16LE, no mark": "a\x00\xE9\x00\n\x00b\x00",
		"UTF-32LE":          "\xFF\xFE\x00\x00a\x00\x00\x00\xE9\x00\x00\x00\n\x00\x00\x00b\x00\x00\x00",
	} {
		if got, err := Decode([]byte(data)); err != nil || string(got) != want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeRefusesWhatItWouldHaveToGuess(t *testing.T) {
	for data, want := range map[string]string{
		"a\ncaf\xE9":            "line 2: byte 0xE9 is not UTF-8",
		"\xFF\xFEa\x00b":        "damaged",
		"\xFF\xFEa\x00\x00\xD8": "damaged",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}
