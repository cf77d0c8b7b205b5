// Package cursor writes where a page of a list ended: a format byte, a digest of what is listed, and the last id.
package cursor

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"
)

const format = 1

func header(subject string) []byte {
	digest := sha256.Sum256([]byte(subject))
	return append([]byte{format}, digest[:8]...)
}

// Format returns the cursor for the page after an id.
func Format(last types.String, subject string) string {
	return base64.RawURLEncoding.EncodeToString(append(header(subject), last...))
}

// Parse returns the id that Format was given, or nil for an empty cursor.
func Parse(text, subject string) (*types.String, error) {
	if text == "" {
		return nil, nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(text)
	last, fits := bytes.CutPrefix(raw, header(subject))
	if err != nil || !fits || !utf8.Valid(last) {
		return nil, errors.New("cursor: it is not from a list with this principal, action and resource")
	}
	return new(types.String(last)), nil
}
