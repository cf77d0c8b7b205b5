package config

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// value parses the text of a setting into its field of Config.
type value interface{ set(text string) error }

type (
	text     struct{ to *string }
	path     struct{ to *string } // in a file, it is relative to that file
	baseURL  struct{ to *string }
	list     struct{ to *[]string }
	toggle   struct{ to *bool }
	count    struct{ to *int }
	size     struct{ to *int }
	duration struct{ to *time.Duration }
	delay    struct{ to **time.Duration } // zero is allowed, and differs from unset
	choice   struct {
		to      *string
		options []string
	}
)

func oneOf(to *string, options ...string) choice { return choice{to, options} }

func (v text) set(s string) error { *v.to = s; return nil }
func (v path) set(s string) error { *v.to = s; return nil }

func (v baseURL) set(s string) error {
	parsed, err := url.Parse(s)
	if err != nil || parsed.Scheme != "https" && parsed.Scheme != "http" || parsed.Host == "" || parsed.User != nil || strings.ContainsAny(s, "?#") {
		return errors.New("expected a URL such as https://authz.example.com, with no user, query or fragment")
	}
	*v.to = strings.TrimRight(s, "/")
	return nil
}

// set refuses an empty item, because a token from an unset variable must not leave the gateway open.
// It strips a byte-order mark, which an item from $(cat token.txt) may start with.
func (v list) set(s string) error {
	*v.to = nil
	for item := range strings.SplitSeq(s, ",") {
		if item = strings.TrimSpace(strings.TrimPrefix(item, "\uFEFF")); item == "" {
			return errors.New("a value is empty")
		}
		*v.to = append(*v.to, item)
	}
	return nil
}

func (v toggle) set(s string) (err error) {
	if *v.to, err = strconv.ParseBool(s); err != nil {
		return fmt.Errorf("%q is neither true nor false", s)
	}
	return nil
}

func (v count) set(s string) (err error) {
	if *v.to, err = strconv.Atoi(s); err != nil || *v.to < 1 {
		return fmt.Errorf("%q is not a whole number above zero", s)
	}
	return nil
}

func (v size) set(s string) error {
	bytes, err := humanize.ParseBytes(s)
	if err != nil || bytes == 0 || bytes > math.MaxInt/16 {
		return fmt.Errorf("%q is not a size above zero, such as 512KiB or 64MB", s)
	}
	*v.to = int(bytes)
	return nil
}

func (v duration) set(s string) (err error) {
	if *v.to, err = time.ParseDuration(s); err != nil || *v.to <= 0 {
		return fmt.Errorf("%q is not a time above zero, such as 250ms, 5s or 1h", s)
	}
	return nil
}

func (v delay) set(s string) error {
	parsed, err := time.ParseDuration(s)
	if err != nil || parsed < 0 {
		return fmt.Errorf("%q is neither 0 nor a time such as 250ms, 5s or 1h", s)
	}
	*v.to = &parsed
	return nil
}

func (v choice) set(s string) error {
	if !slices.Contains(v.options, s) {
		return fmt.Errorf("%q is not one of %s", s, strings.Join(v.options, ", "))
	}
	*v.to = s
	return nil
}
