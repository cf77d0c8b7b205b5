// Package sqlvalue turns the contents of columns into Cedar values. Start with Read.
//
// A column of the wrong type gives the value that it naturally holds, such as a String where a Long is declared.
// The schema check then reports that. An error from this package means that there is no Cedar value at all.
package sqlvalue

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Read returns the value in a cell of the column, or nil for NULL.
func Read(cell *sqldb.Cell, column *sqldialect.Column, t *schema.Type) (types.Value, error) {
	switch {
	case cell.Kind == sqldb.Null:
		return nil, nil
	case cell.Kind == sqldb.Unreadable:
		return nil, errors.New(cell.Text)
	case cell.Kind == sqldb.List:
		return readArray(cell.Items, column, t.Element())
	case !utf8.ValidString(cell.Text):
		return nil, errors.New("the text is not UTF-8")
	case holdsJSON(cell, column, t):
		value, _, err := readJSON(cell, t, facts.WholeValue)
		return value, err
	case t.Is(schema.Reference) && (cell.Kind == sqldb.Int || cell.Kind == sqldb.Text):
		return types.NewEntityUID(t.Entity, types.String(cell.ID())), nil
	case t.Is(schema.Decimal) && isNumber(cell, column):
		return readDecimal(cell.ID())
	}
	return readScalar(cell, column, t)
}

func readArray(items []sqldb.Cell, column *sqldialect.Column, t *schema.Type) (types.Value, error) {
	members := make([]types.Value, 0, len(items))
	for i := range items {
		member, err := Read(&items[i], column, t)
		if err != nil {
			return nil, fmt.Errorf("a member of the set: %s", err.Error())
		}
		if member != nil {
			members = append(members, member)
		}
	}
	return types.NewSet(members...), nil
}

func isNumber(cell *sqldb.Cell, column *sqldialect.Column) bool {
	return cell.Kind == sqldb.Int || cell.Kind == sqldb.Float ||
		cell.Kind == sqldb.Text && (column.Class == sqldialect.Decimal || column.Class == sqldialect.Float || column.Class == sqldialect.Int)
}

func readScalar(cell *sqldb.Cell, column *sqldialect.Column, t *schema.Type) (types.Value, error) {
	switch {
	case cell.Kind == sqldb.Bool, cell.Kind == sqldb.Int && t.Is(schema.Bool) && (cell.Int == 0 || cell.Int == 1):
		return types.Boolean(cell.True()), nil
	case cell.Kind == sqldb.Int:
		return types.Long(cell.Int), nil
	case cell.Kind == sqldb.Time:
		return types.NewDatetimeFromMillis(cell.Int), nil
	case cell.Kind == sqldb.Duration:
		return types.NewDurationFromMillis(cell.Int), nil
	case isNumber(cell, column):
		return readWhole(cell.Text)
	case t.Is(schema.Datetime):
		return readDatetime(cell.Text)
	case t.Is(schema.Duration) && column.Class == sqldialect.Interval:
		return readClock(cell.Text)
	case cedarjson.IsExtension(t):
		return cedarjson.ParseExtension(t.Kind, cell.Text)
	}
	return types.String(cell.Text), nil
}

// number allows only a short exponent, since big.Rat would expand a huge one.
var number = regexp.MustCompile(`^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?$`)

// scaled returns a number times scale, if that is whole and fits in 64 bits.
func scaled(text string, scale int64) (int64, bool) {
	if !number.MatchString(text) {
		return 0, false
	}
	exact, _ := new(big.Rat).SetString(text)
	exact.Mul(exact, big.NewRat(scale, 1))
	return exact.Num().Int64(), exact.IsInt() && exact.Num().IsInt64()
}

func readWhole(text string) (types.Value, error) {
	whole, fits := scaled(text, 1)
	if !fits {
		return nil, errors.New("it is not a whole number that fits in 64 bits")
	}
	return types.Long(whole), nil
}

func readDecimal(text string) (types.Value, error) {
	const digits = 4
	units, fits := scaled(text, 10_000)
	if !fits {
		return nil, errors.New("a Cedar decimal has at most four digits after the point, and lies within ±922337203685477.5807")
	}
	return types.NewDecimal(units, -digits)
}

// readDatetime takes Cedar's forms and those that MySQL and SQLite's users write. Without a zone, a time is in UTC.
func readDatetime(text string) (types.Value, error) {
	spaced := strings.Replace(text, "T", " ", 1)
	for _, layout := range []string{time.DateTime, time.DateTime + "Z07:00", time.DateTime + "Z07", time.DateTime + " -0700 MST", "2006-01-02 15:04"} {
		for _, form := range []string{text, spaced} {
			if parsed, err := time.Parse(layout, form); err == nil {
				return types.NewDatetimeFromMillis(parsed.UnixMilli()), nil
			}
		}
	}
	return cedarjson.ParseExtension(schema.Datetime, text)
}

var clock = regexp.MustCompile(`^(-?)([0-9]{1,4}):([0-9]{2}):([0-9]{2}(?:\.[0-9]+)?)$`)

// readClock reads MySQL's TIME.
func readClock(text string) (types.Value, error) {
	parts := clock.FindStringSubmatch(text)
	if parts == nil {
		return nil, fmt.Errorf("%.60q is not a time such as 01:30:00", text)
	}
	length, err := time.ParseDuration(fmt.Sprintf("%s%sh%sm%ss", parts[1], parts[2], parts[3], parts[4]))
	if err != nil {
		return nil, err
	}
	return types.NewDurationFromMillis(length.Milliseconds()), nil
}
