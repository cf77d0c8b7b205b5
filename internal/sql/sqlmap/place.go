package sqlmap

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// place is a column of the entity's own row, or of the rows of another table that point at it.
type place struct {
	Column Term          `yaml:"column"`
	Expr   string        `yaml:"expr" json:"-"` // check moves it into Column
	Table  tableName     `yaml:"table"`
	From   Term          `yaml:"from"`
	Value  Term          `yaml:"value"`
	Where  string        `yaml:"where"`
	Since  Term          `yaml:"since" json:",omitzero"`
	Until  Term          `yaml:"until" json:",omitzero"`
	Join   []*joinConfig `yaml:"join" json:",omitzero"`
	Line   int           `yaml:"-" json:"-"`
}

type joinConfig struct {
	Table tableName         `yaml:"table"`
	As    string            `yaml:"as"`
	Match map[string]string `yaml:"match"`
	Where string            `yaml:"where"`
	Since Term              `yaml:"since"`
	Until Term              `yaml:"until"`
	Line  int               `yaml:"-" json:"-"`
}

func (p *place) isZero() bool { return reflect.ValueOf(*p).IsZero() }

// hasOwnRows reports whether the place is in other rows than the entity's: those of another table, or only some of its own.
func (p *place) hasOwnRows() bool {
	return p.Table.Name != "" || p.Where != "" || !p.Since.IsZero() || !p.Until.IsZero()
}

func (p *place) check(node *yaml.Node) error {
	if p.Line = node.Line; p.Expr != "" && p.Column.IsZero() {
		p.Column, p.Expr = Term{Expr: p.Expr, Line: lineOfKey(node, "expr")}, ""
	}
	inRow := !p.Column.IsZero() && p.Table.Name == "" && p.From.IsZero() && p.Value.IsZero()
	inTable := p.Column.IsZero() && p.Table.Name != "" && !p.From.IsZero() && !p.Value.IsZero()
	switch {
	case p.Expr != "" || p.Column.Expr != "" && p.Table.Name != "":
		return errors.New("`expr` stands in place of `column`; for another table's rows write `value: {expr: ...}`")
	case !inRow && !inTable:
		return errors.New("give either `column`, or `table`, `from` and `value`")
	case inRow && p.Join != nil:
		return errors.New("`join` needs a `table`")
	}
	return p.checkJoins()
}

func lineOfKey(node *yaml.Node, key string) int {
	for i := 0; i+1 < len(node.Content); i += 2 {
		if node.Content[i].Value == key {
			return node.Content[i].Line
		}
	}
	return node.Line
}

func (j *joinConfig) UnmarshalYAML(node *yaml.Node) error {
	type plain joinConfig
	return decode(node, (*plain)(j), nil, func() error {
		if j.Line = node.Line; j.Table.Name == "" || len(j.Match) == 0 {
			return errors.New("a join needs a `table` and a `match`, such as {seat_id: seats.id}")
		}
		return nil
	})
}

func (p *place) checkJoins() error {
	if slices.Contains(p.Join, nil) {
		return errors.New("an item of `join` is empty")
	}
	_, err := p.scans()
	return err
}

// scans lists the place's table, then those that are joined to it.
func (p *place) scans() (Scans, error) {
	scans := Scans{newScan(p.Table, p.Where, p.Since, p.Until, p.Line)}
	for _, j := range p.Join {
		scan := newScan(j.Table, j.Where, j.Since, j.Until, j.Line)
		scan.Name = cmp.Or(j.As, scan.Name)
		if slices.ContainsFunc(scans, func(earlier Scan) bool { return strings.EqualFold(earlier.Name, scan.Name) }) {
			return nil, fmt.Errorf("the join on line %d: two tables go by the name `%s`; give one another with `as`", j.Line, scan.Name)
		}
		for _, column := range slices.Sorted(maps.Keys(j.Match)) {
			earlier, name, qualified := scans.Find(j.Match[column])
			if !qualified {
				table, _, _ := strings.Cut(j.Match[column], ".")
				return nil, fmt.Errorf("the join on line %d: `%s` must be a column of an earlier table, written as `%s.column`%s",
					j.Line, j.Match[column], scans[len(scans)-1].Name, suggest.Hint(table, slices.Values(scans.names())))
			}
			scan.Matches = append(scan.Matches, Match{Column: strings.TrimPrefix(column, scan.Name+"."), Earlier: earlier, EarlierColumn: name})
		}
		scans = append(scans, scan)
	}
	return scans, nil
}

func newScan(table tableName, where string, since, until Term, line int) Scan {
	scan := Scan{Table: sqldialect.TableName(table), Name: table.Name, Where: where, Line: line}
	for _, bound := range []Bound{{Moment: since}, {Moment: until, Ends: true}} {
		if !bound.Moment.IsZero() {
			scan.Bounds = append(scan.Bounds, bound)
		}
	}
	return scan
}
